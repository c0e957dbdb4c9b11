import dataclasses

import pytest

from spmet_jax.peer import import_pybamm
from spmet_jax.reports.charges import VerdictReport

try:
    import_pybamm()
except ValueError as error:
    pytest.skip(str(error), allow_module_level=True)

SHORT = ("--deadline", "12min", "--start", "45%", "--target", "62%")


def test_the_dfn_agrees_with_a_default_plan(spmet, tmp_path):
    planned = spmet("charge", *SHORT, "--out", tmp_path / "plan.csv", "--json").json
    run = spmet("verify", tmp_path / "plan.csv", "--plot", tmp_path / "dfn.png", "--json")
    assert (run.code, run.json["verified"]) == (0, True)
    assert -1 <= run.json["min_anode_potential_mv"] < 15
    assert run.json["sei_loss_mah"] == pytest.approx(planned["sei_loss_mah"], rel=0.1)
    assert run.json["spmet"]["sei_loss_mah"] == pytest.approx(planned["sei_loss_mah"], rel=1e-4)


@pytest.mark.parametrize("warmth", [(), ("--cell-temperature", "35C")])
def test_the_dfn_starts_as_the_plan_does_and_checks_its_reserve(spmet, tmp_path, warmth):
    more = "--after", "1C for 10min", *warmth, "--reserve", "50% by 4min"
    planned = spmet("charge", *SHORT, *more, "--out", tmp_path / "plan.csv", "--json").json
    result = spmet("verify", tmp_path / "plan.csv", "--json").json
    assert (result["verified"], result["reserve_met"], result["ride"]) == (True, True, planned["ride"])
    assert result["spmet"]["sei_loss_mah"] == pytest.approx(planned["sei_loss_mah"], rel=1e-4)
    assert result["sei_loss_mah"] == pytest.approx(planned["sei_loss_mah"], rel=0.1)
    for key in "min_core_temperature_c", "max_core_temperature_c":
        assert result[key] == pytest.approx(planned[key], abs=0.5)
    late = spmet("verify", tmp_path / "plan.csv", "--reserve", "60% by 4min")
    assert late.code == 3
    assert "when the reserve is due" in late.stderr


def test_a_bare_profile_that_plates_exits_with_3(spmet, tmp_path):
    (tmp_path / "bare.csv").write_text("Test Time / s,Current / A\n0,7.5\n400,0\n")
    run = spmet("verify", tmp_path / "bare.csv", "--cell", "lgm50", "--start", "45%")
    assert run.code == 3
    assert "plating" in run.stderr


def test_verify_widens_a_margin_that_is_too_small(spmet, tmp_path):
    hurried = ("--deadline", "10min", *SHORT[2:], "--plating-margin", "-20mV")
    result = spmet("charge", *hurried, "--verify", "--out", tmp_path / "plan.csv", "--json").json
    assert result["feasible"]
    assert result["dfn"]["replays"] > 1
    assert result["dfn"]["min_anode_potential_mv"] >= -1
    assert result["limits"]["min_anode_potential_mv"] > -10


def test_a_potential_below_zero_is_never_called_free_of_plating():
    def conclusion(millivolts):
        blank = dict.fromkeys(field.name for field in dataclasses.fields(VerdictReport))
        agreed = {"verified": True, "judge": "pybamm", "min_anode_potential_mv": millivolts}
        return VerdictReport(**blank | agreed).conclusion()

    assert "no plating" in conclusion(0.1)
    assert "-0.8 mV, within tolerance" in conclusion(-0.8)
