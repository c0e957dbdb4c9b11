"""The SOC at which graphite half cells begin to plate, against Konz et al., Nature Energy 8, 450 (2023).

The half cell is our DFN with a thin, fast and bottomless cathode as the lithium foil. The graphite's and the
electrolyte's properties are those that NREL's BATMODS-lite gives for these materials, and the graphite's OCP
is that of `a123`. Plating is `ReversiblePlating`, of which a fifth is assumed to go dead at once. As in the
measurement, the onset is where dead lithium reaches 0.05% of the graphite's capacity.

Three parameters are fitted. The held-out error is from a fresh fit without each test in turn.
"""

import argparse
import dataclasses
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from scipy.optimize import approx_fprime, least_squares

import spmet_jax as sj
from spmet_jax.physics.cell import Electrolyte, Layer, Thermal
from spmet_jax.physics.constants import FARADAY
from spmet_jax.physics.curves import Correction, Expression
from spmet_jax.physics.mechanisms import ReversiblePlating
from spmet_jax.physics.reading import fault
from spmet_jax.units import ZERO_CELSIUS
from spmet_scripts import output, runtime

PUBLISHED = {"bruggeman": 2.0, "diffusivity": 3e-14, "energy": 30e3, "reaction": 0.675, "plating": 1e-9}
"""The anode's exponent, m²/s, J/mol of both its rates, A/m² at 1 M of each species, and m/s."""
FITTED = ("bruggeman", "reaction", "energy")

_ONSET, _DEAD_SHARE = 5e-4, 0.2
_STEPS, _LAST_SOC, _FIRST_STOICHIOMETRY = 180, 0.9, 0.03
# The law of diffusion has a pole near 5 M, which the salt at the foil would reach. So it levels off at 3 M.
_MOLAR = "(x / 1000 / sqrt(sqrt(1 + (x / 3000) ** 4)))"
_COOL = f"(T + 24.83763 - 64.07366 * {_MOLAR})"
_GEN2 = Electrolyte(
    concentration=1200.0,
    transference_number=0.46,
    diffusivity=Expression("1e-4"),
    diffusivity_activation_energy=0.0,
    conductivity=Expression("x / 1000"),
    conductivity_activation_energy=0.0,
    corrections={
        "diffusivity": Correction(
            f"exp(2.302585 * (-0.5688226 - 1607.003 / {_COOL} + (475.291 / {_COOL} - 0.8108721) * {_MOLAR}"
            f" - (0.005192312 + 33.43827 / {_COOL}) * {_MOLAR} ** 2))"
        ),
        # Our own fit to theirs from 25 to 45 °C, whose quartics cancel beyond single precision.
        "conductivity": Correction(
            "exp(0.7712 -0.6573 * x / 1000 -0.1371 * (x / 1000) ** 2"
            " + (T - 303) * (0.01248 +0.00746 * x / 1000))"
        ),
        "thermodynamic_factor": Correction(
            "0.54 * exp(329 / T) * (x / 1000) ** 2 - 0.00225 * exp(1360 / T) * x / 1000"
            " + 0.341 * exp(261 / T)"
        ),
    },
)


def half_cell(test: dict[str, Any], values: dict[str, Any]) -> sj.Cell:
    like, radius, thickness = sj.load_cell("a123-unfitted", "dfn"), 4e-6, 1e-6 * test["thickness_um"]
    capacity = 36e3 * test["loading_mAh_cm2"]  # C, on 1 m²
    anode = dataclasses.replace(
        like.anode,
        blend=None,  # the A123's overhang, which these half cells do not have
        thickness=thickness,
        porosity=test["porosity"],
        transport_efficiency=test["porosity"] ** values["bruggeman"],
        active_fraction=test["active_fraction"],
        particle_radius=radius,
        max_concentration=capacity / (FARADAY * test["active_fraction"] * thickness),
        diffusivity=values["diffusivity"],
        reaction_rate=values["reaction"] * 1e-3**1.5,
        diffusivity_activation_energy=values["energy"],
        reaction_activation_energy=values["energy"],
    )
    foil = dataclasses.replace(
        like.cathode,
        thickness=1e-6,
        max_concentration=4 * capacity / (FARADAY * like.cathode.active_fraction * 1e-6),
        ocp=Expression("3.4 + 0 * x"),
        diffusivity=1e-15,
        reaction_rate=1e-6,
        hysteresis=None,
    )
    rate, surface = values["plating"], 3 * test["active_fraction"] / radius
    plating = ReversiblePlating(FARADAY * 1000 * rate, surface * rate, dead_share=_DEAD_SHARE)
    return dataclasses.replace(
        like,
        anode=anode,
        separator=Layer(thickness=20e-6, porosity=0.4, transport_efficiency=0.4**2),
        cathode=foil,
        electrolyte=_GEN2,
        thermal=Thermal(1e6, 1e6, 1e6, 1e6),
        film=dataclasses.replace(like.film, resistivity=0.0),
        mechanisms={"plating": plating},
        area=1.0,
        contact_resistance=0.0,
        lithium=2.5 * capacity / FARADAY,
        nominal_capacity=capacity,
        empty_voltage=3.4 - anode.ocp(_FIRST_STOICHIOMETRY, np),
        full_voltage=3.4,
        reference_temperature=303.15,
    )


def onset(test: dict[str, Any], values: dict[str, Any]) -> jax.Array:
    """In percent of the graphite's capacity."""
    cell = half_cell(test, values)
    state = sj.equilibrium(cell, soc=0.0, temperature=test["temperature_C"] + ZERO_CELSIUS)
    current, dt = test["c_rate"] * cell.nominal_capacity / 3600, 3600 * _LAST_SOC / test["c_rate"] / _STEPS

    def advance(state: sj.State, _: None) -> tuple[sj.State, jax.Array]:
        state = sj.step(cell, state, current, dt)
        done = state.damage["plating"]
        # An anode that has no room or no salt left can only plate.
        has_ended = fault(cell, state) != sj.Fault.NONE
        return state, jnp.where(has_ended, 1.0, (done.lithium - done.state) / cell.nominal_capacity)

    dead = jax.lax.scan(advance, state, length=_STEPS)[1]
    return jnp.interp(_ONSET, dead, jnp.linspace(0, 100 * _LAST_SOC, _STEPS + 1)[1:])


def moved(at: np.ndarray) -> dict[str, float]:
    """`at` has the logarithms of factors on the published values, plus 1."""
    return PUBLISHED | {
        name: float(PUBLISHED[name] * np.exp(x - 1)) for name, x in zip(FITTED, at, strict=True)
    }


def fitted(errors: Callable[[np.ndarray], np.ndarray], used: Any, start: np.ndarray) -> np.ndarray:
    def slopes(at: np.ndarray) -> np.ndarray:
        return approx_fprime(at, lambda at: errors(at)[used], 0.03)

    return least_squares(lambda at: errors(at)[used], start, slopes, ftol=3e-3, max_nfev=20).x


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.fast_charging.plating_onset", description=__doc__)
    parser.add_argument("table", type=Path)
    table = pd.read_csv(parser.parse_args().table)
    runtime.configure()
    tests = {name: column.to_numpy(float) for name, column in table.drop(columns="electrode").items()}
    onsets, every, published = sj.batched(onset, (0, None)), np.arange(len(table)), np.ones(len(FITTED))

    def errors(at: np.ndarray) -> np.ndarray:
        return np.asarray(onsets(tests, moved(at)), float) - tests["onset_soc_pct"]

    best = fitted(errors, every, published)
    output.note(table.assign(fitted=tests["onset_soc_pct"] + errors(best)).round(1).to_string())
    rows = {
        "As published": errors(published),
        "Fitted": errors(best),
        "Held out": np.array([errors(fitted(errors, every != out, published))[out] for out in every]),
    }
    scores = [
        [name, f"{np.abs(each).mean():.1f}", f"{np.abs(each).max():.1f}"] for name, each in rows.items()
    ]
    values = output.facts({name: f"{value:.3g}" for name, value in moved(best).items()})
    output.report({}, output.table(["Points", "Mean", "Largest"], scores), values, as_json=False)


if __name__ == "__main__":
    main()
