"""The inside of a DFN at a few instants."""

from typing import TYPE_CHECKING, Any

import numpy as np

from spmet_jax.display.style import PANEL, sized, subplots
from spmet_jax.quantities import format_duration
from spmet_jax.units import MILLIAMP_HOUR

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from spmet_jax.physics.model import Profiles

_INSTANTS = 5
_HEIGHT = 2.7  # inches


def with_room_for_profiles(
    profiles: "Profiles | None", rows: int, columns: int, **options: Any
) -> tuple["Figure", Any, Any]:
    """`subplots`, and the part of the figure below them, if there are profiles to draw."""
    if profiles is None or not len(profiles.film_thickness):
        return *subplots(rows, columns, **options), None
    width, height = options.pop("panel", PANEL)
    figure = sized(width * columns, height * rows + _HEIGHT, options.pop("figure", None))
    above, below = figure.subfigures(2, squeeze=False, height_ratios=(height * rows, _HEIGHT)).ravel()
    return figure, above.subplots(rows, columns, squeeze=False, **options), below


def draw_profiles(figure: Any, profiles: Any, time: np.ndarray, current: np.ndarray) -> None:
    """At the ends of steps, spread over those that carry current."""
    from matplotlib import colormaps

    loaded = np.flatnonzero(current) if np.any(current) else np.arange(len(current))
    steps = np.unique(loaded[(len(loaded) * np.linspace(0.02, 0.98, _INSTANTS)).astype(int)])
    anode, cathode = profiles.anode, profiles.cathode
    inside, beyond = 1e6 * anode.position[0], 1e6 * cathode.position[0, ::-1]
    lost = sum(profiles.lithium_loss.values(), np.zeros_like(anode.potential)) / MILLIAMP_HOUR
    salt, potential, loss = figure.subplots(1, 3)
    for step, shade in zip(steps, np.linspace(0.0, 0.85, len(steps)), strict=True):
        line = {"color": colormaps["viridis"](shade), "marker": ".", "markersize": 3}
        across = np.append(anode.concentration[step], cathode.concentration[step, ::-1])
        salt.plot(np.append(inside, beyond), across, label=format_duration(round(float(time[step]))), **line)
        potential.plot(inside, 1e3 * anode.potential[step], **line)
        loss.plot(inside, lost[step], **line)
    salt.axvspan(inside[-1], beyond[0], color="#EBEBEB")
    salt.set(title="Electrolyte, mol/m³", xlabel="Anode, separator and cathode, µm")
    potential.set(title="Anode potential, mV", xlabel="From collector to separator, µm")
    loss.set(title="Lithium lost, mAh an anode", xlabel="From collector to separator, µm")
    figure.legend(*salt.get_legend_handles_labels(), loc="outside lower center", ncols=_INSTANTS)
