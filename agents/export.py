"""A policy's controller step as a `jax.export` artefact, which runs wherever JAX does."""

import jax
import jax.numpy as jnp
from jax import export
from jax.flatten_util import ravel_pytree

from spmet_agents.policy import Policy
from spmet_jax.charging.request import MAX_DEADLINE, Request
from spmet_jax.control import loop
from spmet_jax.control.sensors import Measurement
from spmet_jax.physics.constants import ROOM_TEMPERATURE
from spmet_jax.physics.reading import VALID_TEMPERATURES

PLATFORMS = ("cpu", "cuda", "tpu")
INPUTS = ("deadline", "target_soc", "soc", "current", "voltage", "temperature")


def export_controller(policy: Policy) -> export.Exported:
    """`(memory, **INPUTS) → (memory, current, accepted)`, in float32 and SI units, for every 5 s of a charge.

    A memory of zeros begins a charge. Inputs that `Controller.step` would refuse give no current, leave the
    memory as it was, and are not `accepted`.
    """

    def controller_step(memory: jax.Array, **inputs: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
        request = Request(inputs["deadline"], inputs["target_soc"])
        now = Measurement(inputs["soc"], inputs["current"], inputs["voltage"], inputs["temperature"])
        first, unravel = ravel_pytree(loop.begin(policy.charger, request, now))
        before = unravel(jnp.where(memory.any(), memory, first))
        after, current = loop.advance(policy.charger, policy.actor, before, now)
        accepted = _is_plausible(request, now) & jnp.isfinite(current)
        return (
            jnp.where(accepted, ravel_pytree(after)[0], memory),
            jnp.where(accepted, current, 0.0),
            accepted,
        )

    def first_memory() -> jax.Array:
        at_rest = Measurement(0.0, 0.0, 0.0, ROOM_TEMPERATURE)
        return ravel_pytree(loop.begin(policy.charger, Request(1.0, 1.0), at_rest))[0]

    # Accelerators would otherwise multiply by the weights in reduced precision.
    with jax.default_matmul_precision("highest"):
        memory = jax.ShapeDtypeStruct(jax.eval_shape(first_memory).shape, jnp.float32)
        inputs = dict.fromkeys(INPUTS, jax.ShapeDtypeStruct((), jnp.float32))
        return export.export(jax.jit(controller_step), platforms=PLATFORMS)(memory, **inputs)


def _is_plausible(request: Request, now: Measurement) -> jax.Array:
    ranges = [
        (request.deadline, (1e-3, MAX_DEADLINE)),
        (request.target_soc, (0.0, 1.0)),
        (now.soc, (-0.25, 1.25)),
        (now.temperature, VALID_TEMPERATURES),
    ]
    within = jnp.array([(value >= low) & (value <= high) for value, (low, high) in ranges])
    return within.all() & jnp.isfinite(jnp.array(now)).all()
