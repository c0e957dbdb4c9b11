"""The results of cycling, with their plots and tables."""

import math
from typing import TYPE_CHECKING

import equinox as eqx
import jax
import numpy as np

from spmet_jax.display.cycling import draw_cycles
from spmet_jax.display.style import shown_figure
from spmet_jax.display.summary import Summarised, Summary, counted, data_frame
from spmet_jax.errors import InputError
from spmet_jax.physics.reading import Fault
from spmet_jax.physics.state import State
from spmet_jax.protocols.trace import ProtocolTrace, early_endings
from spmet_jax.quantities import format_duration
from spmet_jax.units import AMP_HOUR

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame


class Cycles(Summarised, eqx.Module):
    """What each cycle did. Each array has one value a cycle; `jax.vmap` puts an axis of cells before that.

    A cycle that ends early has its totals until then. In later ones the time, the capacity and the losses
    stay as they were, and the rest is zero.

    Attributes:
        time: At the cycle's end, in s since the equilibrium from which the cell started.
        capacity: Between SOC 0 and 1 at open circuit, in C, as `capacity` would find it at the cycle's end.
        charged, discharged: What went in and what came out during the cycle, in C.
        lithium_loss: By mechanism, the coulombs lost since that equilibrium.
        anode_material_loss, cathode_material_loss: The shares of active material lost since then.
        film_thickness: In m.
        min_voltage, max_voltage, min_face_potential: In V. Extremes are of the start, the middle and the end
            of each adaptive step.
        max_current: In magnitude, in A.
        max_temperature: Of the core, in K.
        max_potential_spread: Between the anode's average potential and that at the separator, in V. Past 50
            mV an SPMe should not be believed.
        completed: The number of cycles that ran to their end.
        simulated: The number that were simulated, which skipping makes smaller.
        ending: The number of the `Ending`: 0, or why the cycle after those completed did not finish.
        fault: 0, or the `Fault` that stopped the cell.
        final_state: The `State` from which to continue.
        kept: A `ProtocolTrace` of 1,000 even steps for each kept cycle, under the index that `keep` gave.
    """

    time: jax.Array
    capacity: jax.Array
    charged: jax.Array
    discharged: jax.Array
    lithium_loss: dict[str, jax.Array]
    anode_material_loss: jax.Array
    cathode_material_loss: jax.Array
    film_thickness: jax.Array
    min_voltage: jax.Array
    max_voltage: jax.Array
    min_face_potential: jax.Array
    max_current: jax.Array
    max_temperature: jax.Array
    max_potential_spread: jax.Array
    completed: jax.Array
    simulated: jax.Array
    ending: jax.Array
    fault: jax.Array
    final_state: State
    kept: dict[int, ProtocolTrace]

    def plot(self) -> "Figure":
        """Draw the capacity, the charge given, the losses and the extremes against the cycle.

        A batch has a line for each of its first 64 cells. Only completed cycles are drawn.

        Returns:
            A matplotlib figure. A notebook shows it; in a script, call `matplotlib.pyplot.show()`.
        """
        self._check_known()
        with shown_figure() as figure:
            return self.draw(figure)

    def draw(self, figure: "Figure | None" = None) -> "Figure":
        # `plot`, for a command, which keeps its figures from pyplot.
        return draw_cycles(self, self._is_completed(), self._headline(), figure)

    def to_dataframe(self) -> "DataFrame":
        """A pandas data frame with a row for each completed cycle. It needs the `notebook` extra.

        Returns:
            Its column "Cycle" counts from 1, as in PyBaMM. A batch also has "Cell".
        """
        self._check_known()
        is_completed = self._is_completed()
        cell, index = np.nonzero(is_completed.reshape(-1, is_completed.shape[-1]))
        places = ({"Cell": cell} if np.ndim(self.completed) else {}) | {"Cycle": index + 1}
        return data_frame(places | {label: values[is_completed] for label, values in self._columns().items()})

    def _columns(self) -> dict[str, np.ndarray]:
        charges = {"Capacity": self.capacity, "Charged": self.charged, "Discharged": self.discharged}
        charges |= {f"Lithium lost to {name}": lost for name, lost in self.lithium_loss.items()}
        columns = {
            "Time [s]": self.time,
            **{f"{name} [A.h]": np.asarray(values) / AMP_HOUR for name, values in charges.items()},
            "Anode material lost": self.anode_material_loss,
            "Cathode material lost": self.cathode_material_loss,
            "Film thickness [m]": self.film_thickness,
            "Minimum voltage [V]": self.min_voltage,
            "Maximum voltage [V]": self.max_voltage,
            "Minimum anode potential at separator [V]": self.min_face_potential,
            "Maximum current [A]": self.max_current,
            "Maximum core temperature [K]": self.max_temperature,
        }
        return {label: np.asarray(values, float) for label, values in columns.items()}

    def _summary(self) -> Summary | None:
        if self._is_traced():
            return Summary(f"shape {np.shape(self.time)}, being traced by JAX")
        if not (eqx.is_array(self.completed) and self.completed.dtype.kind == "i"):
            return None
        last = np.maximum(np.asarray(self.completed) - 1, 0)[..., None]
        table = [["", "First", "Last"]] + [
            [
                label,
                *(
                    f"{np.median(each):z.5g}"
                    for each in (values[..., 0], np.take_along_axis(values, last, -1))
                ),
            ]
            for label, values in self._columns().items()
        ]
        faults = ", ".join(Fault(code).description for code in np.unique(self.fault) if code)
        notes = ["These are medians over the cells."] * bool(np.ndim(self.completed))
        return Summary(
            self._headline(),
            table,
            [*notes, *early_endings(self.ending), *[f"Fault: {faults}."] * bool(faults)],
        )

    def _headline(self) -> str:
        *batch, count = np.shape(self.time)
        done, text = np.asarray(self.completed), counted(count, "cycle")
        if batch:
            early = np.count_nonzero(done < count)
            return f"{counted(math.prod(batch), 'cell')}, {text}" + f", {early:,} ended early" * bool(early)
        return f"{done:,} of " * bool(done < count) + f"{text}, to {format_duration(float(self.time[-1]))}"

    def _is_completed(self) -> np.ndarray:
        return np.arange(np.shape(self.time)[-1]) < np.asarray(self.completed)[..., None]

    def _is_traced(self) -> bool:
        return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(self))

    def _check_known(self) -> None:
        if self._is_traced():
            raise InputError(
                "Inside jit, vmap or grad the cycles have no values yet. Return them, then show them."
            )
