"""Run a tutorial as its reader would, cell by cell."""

import contextlib
import functools
import sys
import tempfile
import types
from unittest import mock

import matplotlib as mpl

from tests.docs.pages import DOCS, blocks

TUTORIALS = DOCS / "tutorials"


@functools.cache
def run_tutorial(name):
    """Its variables, with the number of figures that it drew under `"figures drawn"`."""
    mpl.use("Agg")
    from matplotlib.figure import Figure

    page = TUTORIALS / f"{name}.md"
    # Dataclasses look their module up.
    module = sys.modules[f"tutorial_{name}"] = types.ModuleType(f"tutorial_{name}")
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.chdir(folder),
        mock.patch("spmet_jax.tune_cpu"),  # JAX is already running
        mock.patch("spmet_scripts.runtime.configure"),
        mock.patch("matplotlib.pyplot.show"),
        mock.patch.object(Figure, "__init__", autospec=True, side_effect=Figure.__init__) as figures,
    ):
        for number, code in enumerate(blocks(page, r"\{code-cell\}[^\n]*"), 1):
            lines = [line for line in code.splitlines() if not line.startswith(":tags:")]
            exec(compile("\n".join(lines), f"{page.name}, cell {number}", "exec"), vars(module))
    mpl.pyplot.close("all")
    return vars(module) | {"figures drawn": figures.call_count}
