import subprocess
import sys

import matplotlib as mpl
import pytest
from matplotlib import pyplot

from tests.display.made_up import made_up_trace

NOTEBOOK = """
import nbclient, nbformat
cells = [
    "from tests.display.made_up import made_up_life; life = made_up_life([5])",
    "life.plot()",
    "figure = life.plot()",
    "life.plot(); life.plot()",
    "import matplotlib.pyplot as plt; life.plot(); plt.show()",
    "lines = plt.plot([1, 2])",
]
book = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(each) for each in cells])
nbclient.execute(book)
print([sum("image/png" in each.get("data", {}) for each in cell.outputs) for cell in book.cells])
"""


def test_in_a_script_pyplot_has_the_figure_and_keeps_its_settings():
    before = dict(mpl.rcParams)
    figure = made_up_trace([5]).plot()
    assert [pyplot.figure(number) for number in pyplot.get_fignums()] == [figure]
    assert dict(mpl.rcParams) == before


@pytest.mark.slow
def test_a_notebook_shows_each_figure_once(monkeypatch):
    pytest.importorskip("nbclient")
    monkeypatch.delenv("MPLBACKEND", raising=False)
    done = subprocess.run([sys.executable, "-c", NOTEBOOK], capture_output=True, text=True)
    assert done.stdout.strip() == "[0, 1, 1, 2, 1, 1]", done.stderr
