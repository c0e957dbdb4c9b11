"""The electrodes and the electrolyte of a BPX file."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from spmet_jax.errors import InputError
from spmet_jax.formats.bpx import curves, fields
from spmet_jax.formats.bpx.conditioning import fit_for_float32
from spmet_jax.physics.cell import Electrode, Electrolyte
from spmet_jax.physics.constants import FARADAY, ROOM_TEMPERATURE
from spmet_jax.physics.curves import Correction, Curve, sampled

Section = Mapping[str, Any]


def read_electrode(side: str, section: Section, ours: Section, salt: float) -> Electrode:
    """ε_s = a R / 3, and k = F k_BPX / (c_max √c_e0). The conductivity is already the effective one."""
    where = fields.ELECTRODES[side]
    plain = fields.read_all(fields.ELECTRODE, section, where)
    active_fraction = fields.SURFACE_PER_VOLUME.read(section, where) * plain["particle_radius"] / 3
    if not 0.001 < active_fraction <= 1:
        raise InputError(
            f"{where}: its surface area per volume and particle radius give an active material fraction of "
            f"{active_fraction:.3g}. Check their units."
        )
    in_use = np.linspace(*stoichiometry_limits(section, where), 101)[1:-1]
    ocp = _checked(section, fields.OCP, where, in_use, -1, 10)
    entropic = None
    if section.get(fields.ENTROPIC_CHANGE, 0) != 0:
        entropic = _checked(section, fields.ENTROPIC_CHANGE, where, in_use, -1, 1)
    if fields.VERSION.key not in ours:
        ocp, entropic = curves.extended(ocp), entropic and curves.extended(entropic)

    diffusivity = _checked(section, fields.DIFFUSIVITY, where, in_use, 1e-25, 1e-3)
    values = sampled(diffusivity, np.linspace(0, 1, 101))
    scale = fields.DIFFUSIVITY_SCALE[side].read(ours, fields.OURS, float(sampled(diffusivity, in_use)[49]))
    is_constant = np.ptp(values) == 0 and fields.DIFFUSIVITY_SCALE[side].key not in ours
    shape, order = fields.REACTION_SHAPE[side], fields.SALT_ORDER[side]
    return Electrode(
        **plain,
        active_fraction=active_fraction,
        ocp=fit_for_float32(ocp),
        entropic_change=entropic,
        diffusivity=scale,
        diffusivity_shape=None if is_constant else curves.unscaled(diffusivity, scale),
        reaction_rate=FARADAY
        * fields.REACTION_RATE.read(section, where)
        / (plain["max_concentration"] * salt**0.5),
        film_resistance=fields.FILM_RESISTANCE[side].read(ours, fields.OURS),
        reaction_shape=_checked(ours, shape, fields.OURS, in_use, 1e-9, 1e9) if shape in ours else None,
        reaction_salt_order=order.read(ours, fields.OURS) if order.key in ours else None,
    )


def write_electrode(electrode: Any, limits: tuple[float, float], salt: float) -> dict[str, Any]:
    diffusivity, shape = electrode.diffusivity, electrode.diffusivity_shape
    entropic = electrode.entropic_change
    return fields.write_all(fields.ELECTRODE, electrode) | {
        fields.SURFACE_PER_VOLUME.key: 3 * electrode.active_fraction / electrode.particle_radius,
        fields.REACTION_RATE.key: electrode.reaction_rate * electrode.max_concentration * salt**0.5 / FARADAY,
        fields.MIN_STOICHIOMETRY.key: min(limits),
        fields.MAX_STOICHIOMETRY.key: max(limits),
        fields.DIFFUSIVITY: diffusivity
        if shape is None
        else curves.write_curve(curves.scaled(shape, diffusivity)),
        fields.OCP: curves.write_curve(electrode.ocp),
        fields.ENTROPIC_CHANGE: 0.0 if entropic is None else curves.write_curve(entropic),
    }


def read_electrolyte(section: Section, ours: Section, salt: float) -> Electrolyte:
    near_rest = salt * np.linspace(0.5, 1.5, 11)
    scales = fields.read_all(fields.ELECTROLYTE_SCALES, ours, fields.OURS)
    diffusivity = _checked(section, fields.DIFFUSIVITY, "Electrolyte", near_rest, 1e-16, 1e-3)
    conductivity = _checked(section, fields.CONDUCTIVITY, "Electrolyte", near_rest, 1e-6, 1e4)
    activity = {
        attribute: _checked(ours, key, fields.OURS, near_rest, -100, 100)
        for attribute, key in fields.THERMODYNAMIC_CURVES.items()
        if key in ours
    }
    return Electrolyte(
        **fields.read_all(fields.ELECTROLYTE, section, "Electrolyte"),
        **scales,
        **activity,  # type: ignore[arg-type]
        corrections={
            name: _read_correction(ours[key], key, near_rest)
            for name, key in fields.CORRECTIONS.items()
            if key in ours
        },
        concentration=salt,
        diffusivity=curves.unscaled(diffusivity, scales["diffusivity_scale"]),
        conductivity=curves.unscaled(conductivity, scales["conductivity_scale"]),
    )


def write_electrolyte(electrolyte: Any) -> dict[str, Any]:
    diffusivity = curves.scaled(electrolyte.diffusivity, electrolyte.diffusivity_scale)
    conductivity = curves.scaled(electrolyte.conductivity, electrolyte.conductivity_scale)
    return fields.write_all(fields.ELECTROLYTE, electrolyte) | {
        fields.DIFFUSIVITY: curves.write_curve(diffusivity),
        fields.CONDUCTIVITY: curves.write_curve(conductivity),
    }


def write_correction(correction: Correction) -> dict[str, str]:
    """BPX's expressions have no T, and its parser passes over a description."""
    return {"description": correction.text}


def _read_correction(entry: Any, key: str, near_rest: np.ndarray) -> Correction:
    if not isinstance(entry, dict) or not isinstance(entry.get("description"), str):
        raise InputError(f'{key!r} must be {{"description": "a formula in x and T"}}.')
    correction = Correction(entry["description"])
    with np.errstate(all="ignore"):
        values = np.asarray(correction(near_rest, np.float64(ROOM_TEMPERATURE), np))
    if not np.all((values > 1e-3) & (values < 1e3)):
        raise InputError(f"{key!r} is a factor, and near rest it must be between 0.001 and 1000.")
    return correction


def stoichiometry_limits(section: Section, where: str) -> tuple[float, float]:
    low, high = fields.MIN_STOICHIOMETRY.read(section, where), fields.MAX_STOICHIOMETRY.read(section, where)
    if low >= high:
        raise InputError(f"{where}: its minimum stoichiometry must be below its maximum. Swap them.")
    return low, high


def _checked(section: Section, key: str, where: str, x: np.ndarray, low: float, high: float) -> Curve:
    curve = curves.read_curve(section[key], f"{where}, {key!r}")
    values = sampled(curve, x)
    if (outside := ~((low <= values) & (values <= high))).any():
        raise InputError(
            f"{where}, {key!r} is {values[outside][0]:.3g} at x = {x[outside][0]:.4g}, outside {low:g} to "
            f"{high:g}. Check its sign and its unit."
        )
    return curve
