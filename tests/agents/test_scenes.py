"""What a charger meets in the field, one mishap at a time, through the controller that users call."""

import numpy as np
import pytest

import spmet_jax as sj
from spmet_agents import load_policy
from spmet_jax.control.field import after_use
from tests.agents.users_loop import drive

pytestmark = pytest.mark.filterwarnings("error::spmet_jax.ModelWarning")

DEADLINE, TARGET, ROOM = 7200.0, 0.8, 298.15
ONE_C = 5.0  # A


CASES = {"default-new": ("default", 1.0), "default-worn": ("default", 0.88), "lgm50t-worn": ("lgm50t", 0.88)}


@pytest.fixture(scope="module", params=CASES)
def case(request):
    return CASES[request.param]


@pytest.fixture(scope="module")
def policy(case):
    return load_policy(case[0])


@pytest.fixture(scope="module")
def cell(case, policy):
    return sj.age(policy.cell, sj.typical_ageing(policy.cell, case[1]))


def assert_ends_well(controller, cell, trace, on_target=True):
    limits = cell.limits
    assert controller.fault is None
    assert trace.face_potential.min() >= limits.plating_margin
    assert trace.voltage.max() <= limits.max_voltage
    assert trace.core_temperature.max() <= limits.max_temperature
    assert not on_target or abs(trace.soc[-1] - TARGET) <= 0.035


SCENES = {
    "a cap of 1C": {"supply": lambda time, asked: min(asked, ONE_C)},
    "a dropout of 15 s every 10 min": {"supply": lambda time, asked: asked * (time % 600 < 585)},
    "a dropout in the first pulse": {"supply": lambda time, asked: asked * (not 10 <= time < 25)},
    "a load now and then": {"supply": lambda time, asked: asked - 1.0 * (time % 1800 > 1500)},
    "a steady load": {"supply": lambda time, asked: asked - 1.0},
    "warming air": {"air": lambda time: ROOM + 12 * time / DEADLINE},
    "calls every 10 s": {"period": 10.0},
    "calls every 30 s": {"period": 30.0},
    "calls every 2 s": {"period": 2.0},
}


@pytest.mark.parametrize("scene", SCENES)
def test_a_mishap_ends_within_the_limits_and_near_the_target(policy, cell, scene):
    controller = policy.controller(DEADLINE, TARGET)
    trace = drive(controller, cell, sj.equilibrium(cell, soc=0.2), **SCENES[scene])
    assert trace.time[-1] == pytest.approx(DEADLINE)
    assert_ends_well(controller, cell, trace)


def test_a_cap_that_it_is_told_of_is_never_passed_and_started_for(policy, cell):
    controller = policy.controller(DEADLINE, TARGET, max_current=2.0)
    trace = drive(controller, cell, sj.equilibrium(cell, soc=0.2))
    assert trace.current.max() <= 2.0
    assert_ends_well(controller, cell, trace)


@pytest.mark.parametrize(
    ("soc", "current"), [(0.2, -ONE_C), (0.55, -ONE_C), (0.55, 0.3 * ONE_C), (0.5, 0.7 * ONE_C)]
)
def test_a_cell_that_was_in_use_half_a_minute_ago(policy, cell, soc, current):
    state = after_use(cell, soc, ROOM, current, rest=30.0)
    assert (
        abs(sj.observe(cell, state, 0.0).voltage - sj.observe(cell, sj.equilibrium(cell, soc=soc)).voltage)
        > 0.01
    )
    controller = policy.controller(DEADLINE, TARGET)
    trace = drive(controller, cell, state)
    assert_ends_well(controller, cell, trace)
    assert abs(controller.estimate.soc - trace.soc[-1]) < 3.5 * controller.estimate.soc_std


def test_in_air_that_falls_below_freezing_it_stops_and_says_why(policy, cell):
    def air(time):
        return max(283.15 - 12 * time / 3600, 271.15)

    controller = policy.controller(3 * 3600.0, TARGET)
    with pytest.warns(sj.ModelWarning, match="too cold to charge"):
        trace = drive(controller, cell, sj.equilibrium(cell, soc=0.2, temperature=air(0)), air=air)
    assert controller.notice == "too cold"
    assert trace.core_temperature.min() < 272.15
    assert not trace.current[trace.core_temperature < 273.15].any()
    assert trace.soc[-1] > 0.3  # it charges while it still can
    assert_ends_well(controller, cell, trace, on_target=False)


@pytest.mark.parametrize("health", [0.7, 1.1])
def test_a_wrong_health_and_a_gauge_that_reads_low_do_not_make_it_plate(policy, cell, health):
    controller = policy.controller(3 * 3600.0, 0.95, health=health)
    state = sj.equilibrium(cell, soc=0.5, temperature=283.15)
    trace = drive(controller, cell, state, spoil=lambda step, readings: readings | {"soc": 0.1})
    assert trace.soc[-1] > 0.88
    assert_ends_well(controller, cell, trace, on_target=False)


@pytest.mark.filterwarnings("ignore:The start")
@pytest.mark.parametrize("size", [0.4, 2.0])
def test_a_cell_of_another_size_gets_a_gentle_current_and_a_stated_reason(policy, size):
    controller = policy.controller(3600.0, TARGET)
    with pytest.warns(sj.ModelWarning, match="unlike any"):
        trace = drive(
            controller,
            policy.cell,
            sj.equilibrium(policy.cell, soc=0.1),
            supply=lambda time, asked: asked / size,
            spoil=lambda step, readings: readings | {"current": readings["current"] * size},
        )
    assert controller.notice == "unfamiliar readings"
    assert np.max(trace.current[-240:]) * size <= 0.21 * ONE_C
