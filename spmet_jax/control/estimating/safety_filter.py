"""An alias under which programs import the safety filter, which both kinds of charger now share."""

from spmet_jax.control.safety_filter import SafetyFilter

__all__ = ["SafetyFilter"]
