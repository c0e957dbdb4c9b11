"""The result of a simulation, with its plots and tables."""

import dataclasses
from typing import TYPE_CHECKING, Any

import equinox as eqx
import jax
import numpy as np

from spmet_jax.display.steps import Steps, summarise, to_frame
from spmet_jax.display.style import shown_figure
from spmet_jax.display.summary import Summarised, Summary
from spmet_jax.display.traces import draw_simulation
from spmet_jax.errors import InputError
from spmet_jax.physics.model import Profiles
from spmet_jax.physics.reading import Fault, Reading
from spmet_jax.physics.state import State

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame


class Trace(Summarised, Reading):
    """What a cell did: a `Reading` at the end of each step, under that step's current.

    Each array has one value a step. `jax.vmap` and `batched` put an axis of cells before that.
    `print` or a notebook shows a summary.

    Attributes:
        time: Seconds since the equilibrium from which the cell started.
        current: In A, positive on charge.
        voltage: At the terminals, in V.
        soc: The state of charge, as a share of the capacity at that equilibrium.
        core_temperature: In K. The limits apply to it, and `temperature` is another name for it.
        can_temperature: In K, where a sensor would be.
        anode_potential: In V against lithium, averaged over the anode.
        face_potential: In V against lithium, in the anode at the separator, where plating begins.
        heat: Made in the core, in W.
        film_thickness: Of the SEI and plated lithium on the anode, in m.
        lithium_loss: By mechanism, the coulombs lost since that equilibrium. `sei_loss` is that of "sei".
        fault: 0, or the `Fault` that stopped the cell.
        onset: The same fields at the start of each step, just after the switch to its current.
        final_state: The `State` from which to continue. A trace from PyBaMM has None.
        profiles: The `Profiles` through each electrode at the end of each step, if they were asked for.

    Example:
        >>> trace = sj.simulate(cell, state, np.full(720, 3.0))
        >>> trace
        <Trace: 720 steps over 1 h>
        >>> print(f"{trace.onset.voltage[0]:.2f} V to {trace.voltage[-1]:.2f} V")
        3.49 V to 4.12 V
    """

    onset: Reading
    final_state: State
    profiles: Profiles | None = eqx.field(default=None, kw_only=True)

    def plot(self) -> "Figure":
        """Draw current, SOC, voltage, temperature, anode potential and lost lithium against time.

        A batch has a line for each of its first 64 cells. A cross marks where a fault stopped a cell.
        The `profiles` of a single cell are drawn below.

        Returns:
            A matplotlib figure. A notebook shows it; in a script, call `matplotlib.pyplot.show()`.

        Example:
            >>> figure = sj.simulate(cell, state, np.full(720, 3.0)).plot()
            >>> len(figure.axes)
            6
        """
        self._steps()  # refuses before a figure is opened
        with shown_figure() as figure:
            return self.draw(figure)

    def draw(self, figure: "Figure | None" = None) -> "Figure":
        # `plot`, for a command, which keeps its figures from pyplot.
        return draw_simulation(self._steps(), figure)

    def to_dataframe(self) -> "DataFrame":
        """A pandas data frame with a row for the end of each step. It needs the `notebook` extra.

        Columns carry their units, as in PyBaMM, but **"Current [A]" is positive on charge**.
        Steps of no length, such as those after a protocol's end or a fault, are left out.

        Returns:
            For one cell, the index is the step's place in the arrays. A batch has a column "Cell", which
            counts through all of its axes, and a protocol has "Stage".

        Example:
            >>> frame = sj.simulate(cell, state, np.full(720, 3.0)).to_dataframe()
            >>> list(frame.columns[:4])
            ['Time [s]', 'Current [A]', 'Voltage [V]', 'State of charge']
        """
        stage = getattr(self, "stage", None)
        return to_frame(self._steps(), {} if stage is None else {"Stage": np.atleast_1d(stage)})

    def _summary(self) -> Summary | None:
        if _is_traced(self):
            return Summary(f"shape {np.shape(self.time)}, being traced by JAX")
        try:
            steps = self._steps()
        except InputError:
            return None
        summary, finished = summarise(steps), np.asarray(getattr(self, "finished", True))
        if finished.all():
            return summary
        whose = f" in {np.count_nonzero(finished == 0):,}" * bool(steps.batch)
        return summary._replace(headline=f"{summary.headline}, unfinished{whose}")

    def _steps(self) -> Steps:
        if _is_traced(self):
            raise InputError("Inside jit, vmap or grad a trace has no values yet. Return it, then show it.")
        end = Reading(**{field.name: getattr(self, field.name) for field in dataclasses.fields(Reading)})
        if not _are_readings(self.onset, end):
            raise InputError("This trace's fields are not readings of one shape, so it cannot be shown.")
        steps = jax.tree.map(np.asarray, Steps(self.onset, end, self.profiles))
        return steps if np.ndim(self.time) else steps.at(np.newaxis)


def _is_traced(trace: Trace) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(trace))


def _are_readings(onset: Reading, end: Reading) -> bool:
    """Whether these are real readings.

    As a pytree, a trace may hold anything: shapes, axes for `vmap`, means or derivatives.
    """
    leaves: list[Any] = jax.tree.leaves((onset, end), is_leaf=lambda leaf: leaf is None)
    return (
        all(eqx.is_array(leaf) and leaf.size and leaf.shape == leaves[0].shape for leaf in leaves)
        and (end.time.dtype.kind, end.fault.dtype.kind) == ("f", "i")
        and bool(np.isin(end.fault, list(Fault)).all())
    )
