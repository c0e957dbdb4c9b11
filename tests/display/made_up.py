"""Results with round numbers, for which nothing is compiled."""

import jax
import numpy as np

import spmet_jax as sj
from spmet_jax.charging.limits import Margins

MARKUP = "_<script>$\\x$"


def made_up_trace(dt, fault=0, mechanism="sei", current=3.0):
    def reading(time):
        return sj.Reading(
            time=time,
            current=np.full_like(time, current),
            voltage=3.5 + time / 100,
            soc=0.1 + time / 100,
            core_temperature=298.15 + time / 10,
            can_temperature=298.15 + time / 20,
            anode_potential=0.12 - time * current / 1000,
            face_potential=0.1 - time * current / 1000,
            heat=0 * time,
            film_thickness=0 * time,
            lithium_loss={mechanism: 0.36 * time},
            fault=np.full(len(time), fault),
        )

    ends = np.cumsum(dt, dtype=float)
    return sj.Trace(**vars(reading(ends)), onset=reading(ends - dt), final_state=None)


def stacked(*traces):
    return jax.tree.map(lambda *leaves: np.stack(leaves), *traces)


def made_up_life(years, mechanism="sei"):
    """Cells that fade in a straight line to 80% in those years, followed for ten."""
    days, ends = 365.25 * np.arange(11), 365.25 * np.array(years, float)
    health, ones = 1 - 0.2 * days[:, None] / ends, np.ones(len(ends))
    return sj.Life(
        days=days,
        health=np.where(days[:, None] <= ends, health, np.nan),
        days_to_80=np.where(ends <= days[-1], ends, np.inf),
        final_health=health[1],
        lithium_loss={mechanism: 360 * ones},
        anode_material_loss=0.02 * ones,
        cathode_material_loss=0 * ones,
        film_growth=0 * ones,
        min_anode_potential=0.03 * ones,
        margins=Margins(*[ones] * 6),
        least_delivered=ones,
        fault=np.zeros(len(ends), int),
        simulated_days=11,
    )
