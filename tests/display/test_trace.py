import dataclasses
import subprocess
import sys

import jax
import numpy as np
import pytest

import spmet_jax as sj
from spmet_jax.physics.model import ElectrodeProfile
from spmet_jax.protocols import ProtocolTrace
from tests.display.made_up import MARKUP, made_up_trace, stacked

TRACE = made_up_trace([5, 5, 5, 5])
STOPPED = made_up_trace([5, 5, 0, 0], fault=[0, 4, 4, 4])


def row(result, label):
    [line] = [line for line in str(result).splitlines() if line.startswith(label)]
    return line.removeprefix(label).split()


def test_a_summary_has_the_start_the_end_and_the_extremes():
    assert repr(TRACE) == "<Trace: 4 steps over 20 s>"
    assert row(TRACE, "Voltage [V]") == ["3.500", "3.700", "3.500", "3.700"]
    assert row(TRACE, "Core temperature [°C]") == ["25.0", "27.0", "25.0", "27.0"]
    assert row(TRACE, "Lithium lost to sei [mA.h]")[1] == "2.0000"


def test_a_mechanisms_name_stays_text():
    trace = made_up_trace([5], mechanism=MARKUP)
    assert "&lt;script&gt;" in trace._repr_html_()
    assert "<script>" not in trace._repr_html_()


def test_a_frame_has_a_row_for_the_end_of_each_step():
    frame = TRACE.to_dataframe()
    assert frame["Time [s]"].tolist() == [5, 10, 15, 20]
    assert frame["Current [A]"].tolist() == [3] * 4
    np.testing.assert_array_equal(frame["Anode potential at separator [V]"], TRACE.face_potential)
    assert frame["Lithium lost to sei [A.h]"].iloc[-1] == pytest.approx(2e-3)


def test_a_protocols_steps_of_no_length_are_left_out():
    trace = ProtocolTrace(**vars(made_up_trace([5, 0, 2, 0])), stage=np.arange(4), finished=np.array(True))
    assert trace.to_dataframe()["Stage"].to_dict() == {0: 0, 2: 2}
    assert repr(trace) == "<ProtocolTrace: 2 steps over 7 s>"
    assert "unfinished" in repr(dataclasses.replace(trace, finished=np.array(False)))


def test_a_fault_is_named_and_marked():
    assert "stopped by a fault (anode surface full)" in repr(STOPPED)
    assert STOPPED.to_dataframe()["Fault"].tolist() == [0, 4]
    [line] = STOPPED.plot().axes[2].lines
    assert (line.get_marker(), line.get_xdata()[-1]) == ("x", pytest.approx(10 / 60))


def test_a_cell_that_never_ran_is_still_shown():
    trace = made_up_trace([0, 0], fault=[1, 1])
    trace = dataclasses.replace(trace, voltage=np.full(2, np.nan))
    assert row(trace, "Voltage [V]")[1] == "nan"
    assert trace.to_dataframe()["Fault"].tolist() == [1]
    assert "not finite" in trace.plot().get_suptitle()


def test_a_batch_of_any_shape_has_rows_and_a_line_for_each_cell():
    batch = stacked(*[stacked(TRACE, STOPPED, TRACE)] * 2)
    assert "2 × 3 cells, up to 4 steps over 20 s, 2 stopped by a fault" in repr(batch)
    assert batch.to_dataframe().groupby("Cell")["Time [s]"].max().tolist() == [20, 10, 20] * 2
    assert len(batch.plot().axes[0].lines) == 6


def test_a_large_batch_says_that_it_is_drawn_in_part():
    figure = stacked(*[TRACE] * 65).plot()
    assert len(figure.axes[0].lines) == 64
    assert "the first 64" in figure.get_suptitle()


def test_one_step_without_an_axis_is_shown_as_the_peer_gives_it():
    step = jax.tree.map(lambda leaf: leaf[1], TRACE)
    assert repr(step) == "<Trace: 1 step over 5 s>"
    assert step.to_dataframe()["Time [s]"].tolist() == [10]
    np.testing.assert_allclose(step.plot().axes[2].lines[0].get_ydata(), [3.55, 3.6])


def test_profiles_are_drawn_for_one_cell():
    values = np.tile([1.0, 2.0], (4, 1))
    electrode = ElectrodeProfile(*[values] * 6)
    trace = dataclasses.replace(TRACE, profiles=sj.Profiles(electrode, electrode, values, {"sei": values}))
    assert [len(each.plot().axes) for each in (trace, stacked(trace, trace))] == [9, 6]


def test_inside_jit_a_trace_prints_and_says_why_it_cannot_be_drawn():
    def look(trace):
        assert repr(trace) == "<Trace: shape (4,), being traced by JAX>"
        for show in (trace.plot, trace.to_dataframe):
            with pytest.raises(sj.InputError, match="Inside jit"):
                show()

    jax.make_jaxpr(look)(TRACE)


@pytest.mark.parametrize("change", [np.shape, np.mean, np.isnan, lambda _: None, lambda leaf: leaf[:0]])
def test_a_tree_of_something_else_prints_as_any_module(change):
    tree = jax.tree.map(change, TRACE)
    assert repr(tree).startswith("Trace(")
    assert tree._repr_html_() is None


def test_without_pandas_the_error_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(sj.InputError, match=r"\[notebook\]"):
        TRACE.to_dataframe()


def test_a_summary_loads_neither_matplotlib_nor_pandas():
    program = (
        "import sys, spmet_jax as sj; from tests.display.made_up import made_up_trace\n"
        "sj.Plan, sj.Life, made_up_trace([5])._repr_html_()\n"
        "sys.exit(' '.join({'matplotlib', 'pandas'} & set(sys.modules)) or 0)"
    )
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
