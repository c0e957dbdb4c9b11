import json
from pathlib import Path

import jax
import numpy as np
import pytest

import spmet_jax as sj
from benchmarks.learning.dfn import charge_dfn
from spmet_agents import load_estimate, load_policy
from spmet_jax.cells.variation import Variation
from spmet_jax.control.scenario import Scenario
from spmet_jax.peer import PeerCell
from tests.agents.users_loop import drive

pytestmark = pytest.mark.unoptimised

REST = {"current": 0.0, "voltage": 3.4, "temperature": 298.15}


@pytest.fixture(
    scope="module", params=["default", Path(__file__).with_name("format-2")], ids=["learned", "kalman"]
)
def policy(request):
    return load_policy(request.param)


@pytest.fixture(scope="module")
def aged(policy):
    return sj.age(policy.cell, sj.typical_ageing(policy.cell, 0.85))


def test_with_a_gauge_it_charges_pybamms_dfn_on_time_without_plating(policy):
    state = sj.equilibrium(policy.cell, voltage=3.3)
    dfn, controller = PeerCell(policy.cell, state, "dfn"), policy.controller(5400.0, 0.8)
    readings = [sj.observe(policy.cell, state)]
    while controller.time_left > 0:
        now = readings[-1]
        current = controller.step(
            soc=now.soc, current=now.current, voltage=now.voltage, temperature=now.can_temperature
        )
        readings.append(dfn.step(current))
    trace = jax.tree.map(lambda *values: np.array(values), *readings[1:])
    assert trace.time[-1] == pytest.approx(5400)
    assert trace.soc[-1] == pytest.approx(0.8, abs=1e-3)
    assert min(trace.face_potential.min(), trace.onset.face_potential.min()) > -0.001
    assert trace.voltage.max() < 4.2
    assert trace.core_temperature.max() < 318.15


def test_on_real_sensors_it_hurries_an_aged_dfn_without_plating(policy):
    ageing = sj.Ageing(film_growth=200e-9, lithium_loss=0.15, anode_material_loss=0.2, anode_kinetics=0.85)
    state = sj.equilibrium(sj.age(policy.cell, ageing), soc=0.1, temperature=288.15)
    # The shortest is 2,730 s. The learned charger keeps a wider margin on a cell this worn.
    deadline = 3600.0 if policy.charger.kind == "kalman" else 4500.0
    scenario = Scenario(ageing, state, sj.Request(deadline, 0.7), Variation(anode_reaction=0.95))
    loop = charge_dfn(policy, scenario.cell(policy.cell), state, scenario.request, 0, 0)
    assert loop.fault is None
    assert loop.least_face_potential > -0.001
    assert loop.highest_voltage < 4.2
    assert abs(loop.soc_error) < 0.03


def test_an_estimate_is_saved_and_sharpens_the_next_charge(policy, aged, tmp_path):
    first = policy.controller(5400.0, 0.8)
    trace = drive(first, aged, sj.equilibrium(aged, soc=0.1))
    found = first.estimate
    assert found.soc == pytest.approx(float(trace.soc[-1]), abs=3 * found.soc_std)
    assert found.capacity == pytest.approx(float(sj.capacity(aged)), abs=3 * found.capacity_std)
    assert found.capacity_std < (0.015 if policy.charger.kind == "kalman" else 0.02) * found.capacity
    found.save(tmp_path / "cell.json")
    assert load_estimate(tmp_path / "cell.json") == found

    errors = []
    for earlier in (None, load_estimate(tmp_path / "cell.json")):
        controller = policy.controller(1200.0, 0.55, earlier=earlier)
        end = drive(controller, aged, sj.equilibrium(aged, soc=0.45)).soc[-1]
        errors.append((abs(end - 0.55), controller.estimate.soc_std))
    assert errors[1][0] < (0.006 if policy.charger.kind == "kalman" else 0.02)
    # A learned charger allows for curves that are a little off, which no estimate carries over.
    assert errors[1][1] < errors[0][1] * (0.5 if policy.charger.kind == "kalman" else 0.9)


def test_a_bad_estimate_is_refused_by_its_cause(policy, tmp_path):
    controller, path = policy.controller(3600.0), tmp_path / "cell.json"
    with pytest.raises(sj.InputError, match="Call step first"):
        controller.estimate.save(path)
    controller.step(**REST)
    controller.estimate.save(path)
    good = json.loads(path.read_text())
    cases = {
        "Upgrade": good | {"format_version": 99},
        "not a cell's estimate": {"soc": 0.5},
        "symmetric and positive": good | {"covariance": (-np.eye(len(good["covariance"]))).tolist()},
        "rows and columns": good | {"covariance": [[1.0]]},
        "of the cell lco": good | {"cell": "lco"},
    }
    for message, content in cases.items():
        path.write_text(json.dumps(content))
        with pytest.raises(sj.InputError, match=message):
            policy.controller(3600.0, earlier=load_estimate(path))


@pytest.mark.parametrize("dies_at", [0, 20])
@pytest.mark.parametrize(
    ("sensor", "shows"),
    [
        ("voltage", "its last value"),
        ("voltage", 0.0),
        ("voltage", 65.5),
        ("current", 0.0),
        ("current", 0.04),
        ("current", -500.0),
        ("temperature", "its last value"),
        ("temperature", 273.15),
        ("temperature", 400.0),
    ],
)
def test_a_dead_sensor_ends_in_no_current_and_a_stated_fault(policy, aged, sensor, shows, dies_at):
    last = {}

    def spoil(step, reading):
        if step <= dies_at:
            last.update(reading)
        return (
            reading
            if step < dies_at
            else reading | {sensor: last[sensor] if isinstance(shows, str) else shows}
        )

    controller = policy.controller(1800.0, 0.8)
    with pytest.warns(sj.ModelWarning) as caught:
        trace = drive(controller, aged, sj.equilibrium(aged, soc=0.1), spoil=spoil)
    assert sensor in controller.fault
    assert sum("Sensor fault" in str(each.message) for each in caught) == 1
    assert not trace.current[dies_at + 120 :].any()
    assert trace.soc[-1] < 0.25
    assert trace.face_potential.min() > 0.012
    with pytest.raises(sj.InputError, match="sensor has failed"):
        controller.estimate.save("never.json")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"temperature": 25}, "kelvin"),
        ({"soc": 80}, "fraction"),
        ({"voltage": np.nan}, "not finite"),
        ({"elapsed": -5}, "elapsed"),
    ],
)
def test_the_controller_refuses_a_bad_reading_and_stays_as_it_was(policy, change, message):
    controller = policy.controller(3600.0)
    with pytest.raises(sj.InputError, match=message):
        controller.step(**REST | change)
    assert controller.time_left == 3600


@pytest.mark.parametrize("hint", [{"health": 90}, {"max_current": 0}, {"max_current": np.nan}])
def test_a_hint_out_of_range_is_refused_by_name(policy, hint):
    with pytest.raises(sj.InputError, match=next(iter(hint))):
        policy.controller(3600.0, **hint)


@pytest.mark.parametrize(
    ("reserve", "message"),
    [
        ((0.5, 600.0), "not a Reserve"),
        (sj.Reserve(0.9, 600.0), "soc=0.9"),
        (sj.Reserve(np.nan, 600.0), "soc=nan"),
        (sj.Reserve(0.5, 0.0), "by=0"),
        (sj.Reserve(0.5, 7200.0), "by=7200"),
    ],
)
def test_a_reserve_that_is_not_on_the_way_to_the_target_is_refused(policy, reserve, message):
    with pytest.raises(sj.InputError, match=message):
        policy.controller(3600.0, 0.8, reserve=reserve)


@pytest.mark.parametrize("policy", ["default"], indirect=True)
def test_a_reserve_is_met_or_hurried_to_and_costs_no_target(policy, aged):
    def socs(deadline, soc, by):
        controller = policy.controller(deadline, 0.8, reserve=sj.Reserve(soc, by))
        trace = drive(controller, aged, sj.equilibrium(aged, soc=0.2))
        assert trace.face_potential.min() > 0
        assert trace.soc[-1] == pytest.approx(0.8, abs=0.025)
        return np.interp([by, by + 1800], trace.time, trace.soc)

    on_time, later = socs(3 * 3600.0, 0.5, 2700.0)
    assert 0.5 <= on_time <= later < 0.56  # and then it waits again
    on_time, later = socs(3 * 3600.0, 0.5, 60.0)
    assert on_time < 0.5 < later + 0.02
    assert socs(4500.0, 0.25, 4200.0)[0] > 0.7


def test_the_clock_follows_the_calls_and_a_long_gap_is_warned_of(policy):
    controller = policy.controller(3600.0)
    for elapsed in (None, 12.0, 7.0):
        controller.step(**REST, elapsed=elapsed)
    assert controller.time_left == 3600 - 19 - 7
    with pytest.warns(sj.ModelWarning, match="over 30 s apart"):
        controller.step(**REST, elapsed=120.0)
    assert controller.time_left == 3600 - 139 - 5


def test_a_current_with_pybamms_sign_is_a_fault_that_says_so(policy, aged):
    with pytest.warns(sj.ModelWarning, match="positive on charge"):
        trace = drive(
            policy.controller(1800.0),
            aged,
            sj.equilibrium(aged, soc=0.2),
            spoil=lambda step, now: now | {"current": -now["current"]},
        )
    assert trace.soc[-1] < 0.22


@pytest.mark.parametrize(
    ("sensor", "value", "noise"), [("voltage", 3.7, 3e-4), ("temperature", 298.15, 0.02)]
)
def test_a_stuck_sensor_is_found_through_its_noise(policy, sensor, value, noise):
    random, controller = np.random.default_rng(0), policy.controller(2400.0)

    def stuck(step, now):
        return now | {sensor: random.normal(value, noise)} if step > 8 else now

    with pytest.warns(sj.ModelWarning):
        trace = drive(controller, policy.cell, sj.equilibrium(policy.cell, soc=0.1), spoil=stuck)
    assert controller.fault == f"{sensor} stuck"
    assert trace.face_potential.min() > 0
