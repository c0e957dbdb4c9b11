"""A policy's controller step as a `jax.export` artefact, which runs wherever JAX does."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
from jax import export
from jax.flatten_util import ravel_pytree

from spmet_agents.controller import GAUGE_RANGE
from spmet_agents.policy import Policy
from spmet_jax.charging.request import MAX_DEADLINE, STEP, Request
from spmet_jax.control import loop
from spmet_jax.control.charger import Charger
from spmet_jax.control.estimate import Gaussian
from spmet_jax.control.sensors import Measurement
from spmet_jax.physics.constants import ROOM_TEMPERATURE
from spmet_jax.physics.reading import VALID_TEMPERATURES

PLATFORMS = ("cpu", "cuda", "tpu")
INPUTS = ("deadline", "target_soc", "soc", "current", "voltage", "temperature")
STATUS = ("started", "fault", "soc", "soc_std", "capacity", "capacity_std")
"""The first entries of the memory. The last four are 0 for a policy that has no estimator."""


def export_controller(policy: Policy) -> export.Exported:
    """Export a policy's controller step with `jax.export`.

    `(memory, **INPUTS) → (memory, current, accepted)`, in float32 and SI units, for every 5 s of a charge.

    A `soc` of NaN means no gauge. A memory of zeros begins a charge, and so does the last charge's with its
    first entry set to 0, which hands the estimate on. Inputs that `Controller.step` would refuse give no
    current, leave the memory as it was, and are not `accepted`. Nor is any step from a sensor fault on.
    """
    charger, size = policy.charger, len(policy.charger.unknowns)

    def first_memory() -> loop.Memory:
        nothing = Gaussian(jnp.zeros(size), jnp.zeros((size, size)))
        return loop.begin(charger, Request(1.0, 1.0), Measurement(0.0, 0.0, 0.0, ROOM_TEMPERATURE), nothing)

    blank, unravel = ravel_pytree(jax.tree.map(jnp.zeros_like, jax.eval_shape(first_memory)))

    def controller_step(memory: jax.Array, **inputs: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
        request = Request(inputs["deadline"], inputs["target_soc"])
        now = Measurement(inputs["soc"], inputs["current"], inputs["voltage"], inputs["temperature"])
        stored = unravel(memory[len(STATUS) :])
        before = jax.lax.cond(
            memory[0] != 0,
            lambda: stored,
            lambda: loop.begin(charger, request, now, loop.carried_over(charger, stored)),
        )
        decide, elapsed = loop.by_network(charger, policy.actor), jnp.where(memory[0] != 0, STEP, 0.0)
        after, current = loop.advance(charger, decide, before, now, elapsed)
        taken = _is_plausible(request, now, charger.task.is_handed_soc) & jnp.isfinite(current)
        flat = jnp.concatenate([_status(charger, after), ravel_pytree(after)[0]])
        return (
            jnp.where(taken, flat, memory),
            jnp.where(taken, current, 0.0),
            taken & (charger.fault(after.charger) == 0),
        )

    # Accelerators would otherwise multiply by the weights in reduced precision.
    with jax.default_matmul_precision("highest"):
        memory = jax.ShapeDtypeStruct((len(STATUS) + blank.size,), jnp.float32)
        inputs = dict.fromkeys(INPUTS, jax.ShapeDtypeStruct((), jnp.float32))
        return export.export(jax.jit(controller_step), platforms=PLATFORMS)(memory, **inputs)


def _status(charger: Charger, memory: loop.Memory) -> jax.Array:
    figures: Sequence[jax.Array | float] = [0.0] * 4
    if (estimate := charger.estimate(memory.charger)) is not None:
        figures = [estimate.soc, estimate.soc_std, estimate.capacity, estimate.capacity_std]
    return jnp.array([1.0, charger.fault(memory.charger), *figures], jnp.float32)


def _is_plausible(request: Request, now: Measurement, needs_gauge: bool) -> jax.Array:
    ranges = [
        (request.deadline, (1e-3, MAX_DEADLINE)),
        (request.target_soc, (0.0, 1.0)),
        (now.soc if needs_gauge else jnp.where(jnp.isnan(now.soc), 0.0, now.soc), GAUGE_RANGE),
        (now.temperature, VALID_TEMPERATURES),
    ]
    within = jnp.array([(value >= low) & (value <= high) for value, (low, high) in ranges])
    return within.all() & jnp.isfinite(jnp.array(now[1:])).all()
