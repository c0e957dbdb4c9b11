"""A figure that a notebook shows once. Importing this loads pyplot."""

from typing import Any

from matplotlib import pyplot
from matplotlib.figure import Figure


class ShownOnce(Figure):
    """A notebook shows a cell's last value, then every open figure. So it closes as it shows."""

    def _repr_mimebundle_(self, **_: Any) -> None:
        if "inline" in pyplot.get_backend():  # a window or a widget must stay open
            pyplot.close(self)
