"""The optimised strategy against every other, on ten routines; and the gradient of life against differences.

The optimiser skips most days and averages the seasons. The replay does neither: one typical cell under each
method lives every day of the calendar, and each method chooses its currents anew every 50 days.
"""

import argparse
import dataclasses
import warnings
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import spmet_jax as sj
from spmet_agents import load_policy
from spmet_jax.cells.paths import parameters, with_parameters
from spmet_jax.cells.wear import Wear, unworn
from spmet_jax.charging.limits import broken_names
from spmet_jax.life.calendar import kind_on
from spmet_jax.life.day import NightSteps, live, resampled
from spmet_jax.life.fleet import TYPICAL, anonymous
from spmet_jax.life.integration import Age
from spmet_jax.life.methods import DELAYED, Methods, fleet_with
from spmet_jax.life.routine import END_OF_LIFE
from spmet_jax.life.strategy import ages
from spmet_jax.planning.verification import TOLERANCES
from spmet_jax.solver.arrays import on_device, on_host
from spmet_scripts import output, runtime

_BUILT_IN = ("cc", "cccv", "wait-cc", "at-once", DELAYED)
_LATE = (0.8, 0.6, 0.5, 0.4, 0.33, 0.27, 0.21, 0.15, 0.1)  # shares of the night
_DAYS, _STEPS = 50, 720  # between choices; in a night


def _use(at: str, duration: str, charge: str, days: str = "daily") -> dict[str, str]:
    return {"at": at, "duration": duration, "charge": charge, "days": days}


_NARROW = {"temperature_k": 2}  # so that no cell rests at a temperature limit
_SHORT = {"plug_in": "05:30", "charger": "1C"}
ROUTINES: dict[str, dict[str, Any]] = {
    "5 °C": {"temperature": "5C", "spread": _NARROW},
    "12 °C, 50% a day to 90%": {"temperature": "12C", "target": "90%", "use": [_use("09:00", "4h", "50%")]},
    "20 °C, 15% a day to 60%": {"temperature": "20C", "target": "60%", "use": [_use("12:00", "1h", "15%")]},
    "25 °C, 55% by 22:00": {"reserve": {"soc": "55%", "by": "22:00"}},
    "32 °C, 60% a day to 100%": {
        "temperature": "32C",
        "target": "100%",
        "use": [_use("08:00", "11h", "60%")],
    },
    "40 °C": {"temperature": "40C", "spread": _NARROW},
    "18 °C, in 90 minutes": _SHORT | {"temperature": "18C"},
    "35 °C, 30% to 90% in 90 minutes": _SHORT
    | {"temperature": "35C", "target": "90%", "use": [_use("10:00", "30min", "30%")]},
    "8 and 30 °C, riding until plug-in": {
        "season": [
            {"name": "winter", "months": 5, "temperature": "8C", "outdoors": "2C"},
            {"name": "summer", "months": 7, "temperature": "30C"},
        ],
        "use": [_use("07:30", "40min", "20%"), _use("19:20", "40min", "20%")],
    },
    "28 °C, a long ride at weekends": {
        "temperature": "28C",
        "use": [_use("08:00", "1h", "20%", "Mon-Fri"), _use("10:00", "3h", "50%", "Sat, Sun")],
    },
}


def planned(cell: sj.Cell, routine: sj.Routine) -> sj.Strategy:
    """The nights that `spmet charge --health` gives, from rest. The planner is not told the routine."""
    calendar, periods = sj.Calendar.of(routine), np.ones(100)

    def night(kind: int, health: float) -> np.ndarray:
        aged = sj.age(cell, sj.typical_ageing(cell, health))
        soc = routine.target - calendar.use[kind] / health
        start = sj.equilibrium(aged, soc=soc, temperature=calendar.temperature[kind])
        request = sj.Request(routine.window, routine.target, routine.reserve and calendar.reserve)
        plan = sj.plan(aged, start, request)
        return resampled(plan.currents * plan.dt, plan.dt, periods).clip(0)

    kinds = range(len(calendar.frequency))
    return sj.Strategy(periods, np.array([[night(kind, health) for health in ages(5)] for kind in kinds]))


@jax.jit
def _live_days(cell: sj.Cell, calendar: sj.Calendar, kinds: Any, wear: Wear, nights: NightSteps) -> Any:
    def one(wear: Wear, nights: NightSteps) -> Any:
        def day(wear: Wear, kind: jax.Array) -> tuple[Wear, Any]:
            age = Age.of(cell, wear)
            done = live(cell, calendar, kind, TYPICAL, age, jax.tree.map(lambda each: each[kind], nights))
            # A cell that leaves the model's range stops ageing, so its life ends there.
            age = age._replace(health=jnp.where(done.fault == 0, age.health, 0.0))
            later = jax.tree.map(lambda old, new: old + jnp.where(age.health > 0.79, new, 0), wear, done.wear)
            return later, (age.health, done.margins)

        return jax.lax.scan(day, wear, kinds)

    return jax.vmap(one)(wear, nights)


def replay(cell: sj.Cell, routine: sj.Routine, own: dict[str, sj.Strategy]) -> dict[str, tuple[float, list]]:
    """By method, the days to 80% and the limits that were broken."""
    methods, names, cell = Methods(routine, own), [*_BUILT_IN, *own], on_device(anonymous(cell))
    wear = jax.tree.map(lambda leaf: np.zeros((len(names), *leaf.shape)), unworn(cell))
    member, dt = jax.tree.map(np.atleast_1d, TYPICAL), np.full(_STEPS, routine.window / _STEPS)
    kinds, parts = range(len(methods.calendar.frequency)), []

    def night(lane: int, kind: int) -> NightSteps:
        fleet = fleet_with(cell, member, jax.tree.map(lambda leaf: leaf[lane, None], wear))
        shares, steps, target = methods.choose(names[lane], fleet, kind)[0]
        return NightSteps(resampled(shares[0], steps[0], dt), dt, target[0])

    def stacked(each: list[Any]) -> Any:
        return jax.tree.map(lambda *leaves: np.stack(leaves), *each)

    while not parts or np.hstack([health for health, _ in parts]).min(axis=1).max() >= END_OF_LIFE:
        nights = stacked([stacked([night(lane, kind) for kind in kinds]) for lane in range(len(names))])
        days = np.array([kind_on(routine, _DAYS * len(parts) + day) for day in range(_DAYS)])
        wear, seen = on_host(_live_days(cell, methods.calendar, days, *on_device((wear, nights))))
        parts.append(seen)
    health, margins = jax.tree.map(lambda *each: np.concatenate(each, axis=1), *parts)
    health = np.minimum.accumulate(health, axis=1)
    least = jax.tree.map(lambda each: each.min(axis=1, where=health >= END_OF_LIFE, initial=np.inf), margins)
    return {
        name: (
            float(np.interp(-END_OF_LIFE, -health[lane], np.arange(health.shape[1]))),
            broken_names(jax.tree.map(lambda each, at=lane: each[at], least), TOLERANCES),
        )
        for lane, name in enumerate(names)
    }


def compare(cell: sj.Cell, chosen: list[int]) -> None:
    header = ["Routine", "Days", "Over at once", "Over the best built-in", "Over the best late CC"]
    header += ["Over the best within the limits", "Planner"]
    rows = []
    for title, values in (list(ROUTINES.items())[index] for index in chosen):
        routine = sj.Routine(**values)
        advice, late = sj.optimise_life(cell, routine), {f"last {s:.0%}": s for s in _LATE}
        own = {name: sj.Strategy.constant(1 - share) for name, share in late.items()}
        lives = replay(cell, routine, own | {"optimised": advice.strategy, "planner": planned(cell, routine)})
        days, broken = lives["optimised"]
        safe = [name for name in ("cc", *late) if not lives[name][1]] or ["cc"]
        rivals = ["at-once", *(max(group, key=lives.__getitem__) for group in (_BUILT_IN, late, safe))]
        gains = [f"{days / lives[n][0] - 1:+.3%} ({', '.join([n, *lives[n][1]])})" for n in rivals]
        rows.append(
            [title, " ".join([f"{days:.0f}", *broken]), *gains, f"{lives['planner'][0] / days - 1:+.2%}"]
        )
        print(*rows[-1], f"{advice.converged=}", advice, sep=" | ", flush=True)
    output.report({}, output.table(header, rows), "A limit that was broken is named.", as_json=False)


def policy(cell: sj.Cell, source: str, cells: int, chosen: list[int]) -> None:
    """On real sensors, over a varied fleet, with most days skipped."""
    rows, nightly = [], load_policy(source).night_after_night
    for title, values in (list(ROUTINES.items())[index] for index in chosen):
        routine = sj.Routine(**values)
        methods = {"optimised": sj.optimise_life(cell, routine).strategy, "policy": nightly}
        lives = sj.LifeStudy(routine, methods).run(anonymous(cell), cells=cells, only=list(methods))
        gains = lives["policy"].gain_over(lives["optimised"])
        delivered = lives["policy"].least_delivered.min()
        rows.append([title, f"{np.median(gains):+.2%}", f"{gains.min():+.2%}", f"{delivered:.1%}"])
        print(*rows[-1], sep=" | ", flush=True)
    header = ["Routine", "Life beside the optimised: median", "Worst cell", "Least charge delivered"]
    output.report({}, output.table(header, rows), as_json=False)


def gradient(cell: sj.Cell) -> None:
    """Reverse mode in float32, against central differences in float64."""
    calendar, fitted = sj.Calendar.of(sj.Routine(temperature="15C", target="90%")), parameters(cell)
    paths = ("mechanisms.anode_loss.lithiated_rate", "mechanisms.anode_fatigue.rate", "anode.active_fraction")
    point = {name: getattr(calendar, name) for name in ("temperature", "use", "target", "window")}
    point |= {"start": 0.4, "end": 0.9} | {path: fitted[path] for path in paths}

    def days(at: dict[str, Any]) -> jax.Array:
        routine = dataclasses.replace(calendar, **{name: at[name] for name in vars(calendar) if name in at})
        changed = with_parameters(cell, {path: at[path] for path in paths})
        return sj.lifetime(changed, routine, sj.Strategy.constant(at["start"], at["end"]))

    slopes, rows = jax.grad(days)(on_device(point)), []
    with jax.enable_x64(True):
        for name, value in point.items():
            step = (0.003 if name in ("temperature", "target", "anode.active_fraction") else 0.03) * value
            difference = float(days(point | {name: value + step}) - days(point | {name: value - step}))
            exact, found = difference / (2 * np.squeeze(step)), float(np.squeeze(slopes[name]))
            rows.append([name, f"{found:.5g}", f"{exact:.5g}", f"{found / exact - 1:+.2%}"])
    output.report({}, output.table(["Days by", "Gradient", "Differences", "Error"], rows), as_json=False)


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.routines", description=__doc__)
    parser.add_argument("parts", nargs="+", choices=["compare", "policy", "gradient"])
    parser.add_argument("--only", nargs="+", type=int, default=range(len(ROUTINES)), help="routines, from 0")
    parser.add_argument("--policy", default="lgm50t")
    parser.add_argument("--cells", type=int, default=8)
    options = parser.parse_args()
    runtime.configure()
    warnings.simplefilter("ignore", sj.ModelWarning)
    cell = sj.load_cell("lgm50t")
    if "compare" in options.parts:
        compare(cell, options.only)
    if "policy" in options.parts:
        policy(cell, options.policy, options.cells, options.only)
    if "gradient" in options.parts:
        gradient(cell)


if __name__ == "__main__":
    main()
