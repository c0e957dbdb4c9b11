"""The speed benchmark at a tiny size. It must run and compare like with like; no time is judged."""

import json
import sys
import time

import jax
import pytest

import spmet_jax as sj
from benchmarks import accelerator
from benchmarks.speed import against_peer, alone, compiling, ours
from benchmarks.speed.__main__ import main, print_tables, save
from benchmarks.speed.peer import Setting
from benchmarks.speed.timing import Entry, cost_ratio
from benchmarks.speed.workload import Workload
from spmet_jax.physics.cell import Mesh

TINY = Workload(cells=4, steps=6, rounds=1, gradient_cells=(2,), batches=(4,), mesh=Mesh(1, 1, 1, modes=2))
FINE, CRUDE = Setting("idaklu", (8, 2, 8), 8, 1e-5), Setting("diffsol", (3, 2, 3), 3, 1e-3)


@pytest.mark.slow
def test_races_with_pybamm_are_judged_by_error_and_saved(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(against_peer, "usable_cores", lambda: 1)
    results = against_peer.constant_current(TINY, [FINE, CRUDE], coarse=[])
    results["one_cell"] = against_peer.one_cell(TINY, [FINE, CRUDE])
    results["closed_loop"] = against_peer.closed_loop(TINY, [FINE])
    print_tables(results)
    save(results, tmp_path)

    saved = json.loads((tmp_path / "speed.json").read_text())
    assert saved["batch"]["ratios"]["at_tolerance"]["of"] == str(FINE)
    for part in ("batch", "one_cell", "closed_loop"):
        errors = [entry["error_mv"] for entry in saved[part]["entries"]]
        assert len(errors) >= 2
        assert all(0 < error < 20 for error in errors)
    assert "cost ratio, at tolerance" in capsys.readouterr().out
    assert (tmp_path / "speed.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_jobs_without_a_peer_count_the_cell_steps_that_they_compute(tmp_path, monkeypatch):
    def traced(name, function, arguments, cell_steps):
        assert jax.tree.leaves(jax.eval_shape(function, *arguments))[-1].size == cell_steps or "value" in name
        return Entry(name, lambda: time.sleep(0.15), cell_steps, 0.0, None)

    monkeypatch.setattr(ours, "compiled", traced)  # compiling them all would take a minute
    results = {"gradient": alone.gradient(TINY), "scaling": alone.scaling(TINY)}
    save(results, tmp_path)
    assert results["gradient"]["ratios"]["batch_of_2"]["to"] == "value, batch of 2"
    assert (tmp_path / "speed.png").exists()


def test_ratio_is_the_median_of_rounds_for_one_cell_step():
    slow = Entry("slow", print, 10, 0.0, None, seconds=[1.0, 6.0, 4.0])
    fast = Entry("fast", print, 1000, 0.0, None, seconds=[1.0, 2.0, 2.0])
    ratio = cost_ratio(slow, fast)
    assert (ratio["lowest"], ratio["median"], ratio["highest"]) == pytest.approx((100, 200, 300))


def test_a_cpu_is_not_passed_off_as_an_accelerator(tmp_path, monkeypatch):
    monkeypatch.setattr(sj, "tune_cpu", lambda: None)
    with pytest.raises(sj.InputError, match="no GPU"):
        main(["--accelerator", "--out", str(tmp_path / "gpu")])
    with pytest.raises(sj.InputError, match="no GPU"):
        accelerator.main(["--out", str(tmp_path / "gpu" / "speed.json")])
    assert not any(tmp_path.iterdir())


def test_an_accelerators_measurement_outlives_a_failure_and_marks_what_is_left(tmp_path):
    def fails(work):
        raise RuntimeError(f"Out of memory in {tmp_path}")

    with pytest.raises(SystemExit):
        accelerator.measure(
            {"a": fails, "b": accelerator.agreement, "c": sys.exit}, TINY, tmp_path / "gpu.json"
        )
    text = (tmp_path / "gpu.json").read_text()
    a, b, c = (json.loads(text)[name]["facts"] for name in "abc")
    assert (a, c) == ({"failure": "RuntimeError"}, {"failure": "not finished"})
    assert b["most_voltage_difference_mv"] == 0
    assert str(tmp_path) not in text


def test_time_in_which_two_threads_compile_counts_once():
    assert compiling.covered([(5, 6), (0, 3), (1, 2), (2, 4)]) == 5
