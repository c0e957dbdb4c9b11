"""A policy beyond its specification: worse sensors, a wider spread, bad gauges, and wrong hints."""

import argparse
import dataclasses

import jax
import numpy as np

from benchmarks.learning import trials
from spmet_agents import load_policy
from spmet_agents.evaluation.charges import Charges, charge_all
from spmet_agents.evaluation.fleet import Fleet
from spmet_jax.control.bench import Bench
from spmet_jax.control.sensors import Accuracy
from spmet_jax.control.status import Notice
from spmet_scripts import output, runtime

_CURVES = ("anode_offsets", "cathode_offsets", "anode_blur")
_DOUBLED = {
    "voltage offset": ["voltage_offset_v"],
    "current gain": ["current_gain"],
    "current offset": ["current_offset_c_rate"],
    "temperature offset": ["temperature_offset_k"],
    "temperature lag": ["temperature_lag_s"],
    "steps": ["voltage_step_v", "temperature_step_k"],
    "noise": ["current_c_rate", "voltage_v", "temperature_k"],
    "errors, all at once": Accuracy._fields,
}


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.learning.robustness", description=__doc__)
    parser.add_argument("policy", nargs="?", default="default")
    parser.add_argument("--cells", type=int, default=1024)
    options = parser.parse_args()
    runtime.configure()
    policy = load_policy(options.policy)
    fleet, usual = Fleet(policy.charger, options.cells, trials.SEED), Bench.of(policy.charger.task)
    scenarios, keys = trials.hurried(fleet, fleet.room, 4.0), fleet.sensor_keys

    results = {"As specified": charge_all(policy, scenarios, keys)}
    for name, errors in _DOUBLED.items():
        worse = usual.accuracy._replace(**{each: 2 * getattr(usual.accuracy, each) for each in errors})
        results[f"Twice the {name}"] = charge_all(
            policy, scenarios, keys, bench=usual._replace(accuracy=worse)
        )
    made = {name: np.square(each) for name, each in vars(scenarios.variation).items() if name not in _CURVES}
    wider = dataclasses.replace(scenarios.variation, **made)
    results["Twice the spread as made"] = charge_all(policy, scenarios._replace(variation=wider), keys)
    relaxing = trials.lately_used(policy.cell, scenarios, 60.0)
    results["1 min after 15 min at 1C"] = charge_all(policy, relaxing, keys)
    gauges = {
        "exact": trials.gauge(),
        "10 points high": trials.gauge(offset=0.1),
        "10 points low": trials.gauge(offset=-0.1),
        "on the rated capacity": trials.gauge(capacity=float(policy.cell.nominal_capacity)),
        "in steps of 1%": trials.gauge(step=0.01),
        "stuck": trials.gauge(capacity=np.inf),
    }
    for name, gauge in gauges.items():
        results[f"Gauge {name}"] = charge_all(policy, scenarios, keys, bench=usual._replace(gauge=gauge))

    known = trials.after_earlier_charges(policy, fleet, scenarios)
    results["Estimate from three earlier charges"] = charge_all(policy, known, keys)
    mixed_up = jax.tree.map(lambda leaf: np.roll(leaf, 1, axis=0), known.hints)
    results["Estimate of another cell"] = charge_all(policy, known._replace(hints=mixed_up), keys)

    header = [
        "",
        "Broke a limit",
        "Below 0 V",
        "Least mV",
        "Within 2 points",
        "SOC error",
        "Faults",
        "Unfamiliar",
    ]
    output.report({}, output.table(header, [row(*each) for each in results.items()]), as_json=False)


def row(name: str, charges: Charges) -> list[object]:
    outcome, error = charges.outcome, 100 * charges.soc_error
    return [
        name,
        int(np.sum(outcome.violations > 0)),
        int(np.sum(outcome.min_anode_potential < 0)),
        f"{1e3 * outcome.min_anode_potential.min():.1f}",
        f"{outcome.on_target.mean():.1%}",
        f"{error.mean():+.1f} ± {error.std():.1f}",
        int(np.sum(charges.sensor_fault > 0)),
        int(np.sum(charges.notice == Notice.UNFAMILIAR_READINGS)),
    ]


if __name__ == "__main__":
    main()
