"""Time to the same quality: our learners beside SBX's SAC on our Gymnasium environment.

Quality is the mean logarithm of the cost of 512 fixed episodes, without exploration, over that of a
well-trained policy. The charger is the one that is handed the true SOC. Scoring is not timed.
Needs the `bench` extra for SBX.
"""

import argparse
import functools
import json
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeAlias

import jax
import numpy as np

import spmet_jax as sj
from benchmarks.learning import sbx_peer
from spmet_agents import load_config, load_policy
from spmet_agents.config import merged
from spmet_agents.job.cluster import make_mesh
from spmet_agents.job.format_1 import TRUE_SOC_SETTINGS
from spmet_agents.learners import make_learner
from spmet_jax.control.environment import Environment
from spmet_jax.control.gym import ChargingVectorEnv
from spmet_jax.control.task import Task
from spmet_jax.formats.atomic import write_text
from spmet_scripts import output
from spmet_scripts.figures import plotting

Predict: TypeAlias = Callable[[Any], Any]
Contender: TypeAlias = Callable[[int], Iterator[Predict]]
"""Given a seed, it yields its policy once it has compiled, and then after each piece of training."""

REFERENCE = Path(__file__).parents[2] / "tests/agents/format-1/policy.npz"
EPISODES = 512
GOOD_ENOUGH = 0.01  # above the reference policy's cost
_GROWTH = 1.25  # of the training time between two scorings


def ours(seed: int, **overrides: Any) -> Iterator[Predict]:
    config = load_config(**merged(TRUE_SOC_SETTINGS, overrides))
    learner = make_learner(config, Environment.build(sj.load_cell(config.cell), config.task))
    mesh = make_mesh(learner.shards, None)
    state = jax.jit(learner.init, out_shardings=learner.shardings(mesh))(seed)
    iterate = learner.iterate(mesh).lower(state).compile()
    for _ in range(learner.iterations):
        yield jax.device_get(learner.actor(state.model))
        state = jax.block_until_ready(iterate(state)[0])
    yield jax.device_get(learner.actor(state.model))


CONTENDERS: dict[str, Contender] = {
    "sac": ours,
    "sac-no-her": functools.partial(ours, sac={"hindsight_goals": 0}),
    "gradient": functools.partial(ours, algo="gradient"),
    **{name: functools.partial(sbx_peer.train, settings) for name, settings in sbx_peer.SETTINGS.items()},
}


@functools.cache
def _judge(goal: bool) -> ChargingVectorEnv:
    # Under the terminal reward, an episode's return is minus its whole cost.
    return ChargingVectorEnv(
        EPISODES,
        task=Task.model_validate({"interface": "relative", "reward": {"form": "terminal"}}),
        goal=goal,
    )


def log_cost(predict: Predict, goal: bool = False) -> float:
    env = _judge(goal)
    observations, _ = env.reset(seed=12345)
    costs, running = np.zeros(EPISODES), np.ones(EPISODES, bool)
    while running.any():
        observations, rewards, ended, _, _ = env.step(predict(observations))
        costs -= running * rewards
        running &= ~ended
    return float(np.log(costs).mean())


def run(name: str, seed: int, seconds: float, reference: float) -> dict[str, Any]:
    """The contender's curve until its time is up, and from when it stays good enough."""
    goal = name in sbx_peer.SETTINGS and sbx_peer.SETTINGS[name].her
    policies, began = CONTENDERS[name](seed), time.perf_counter()
    next(policies)
    setup, trained, curve = time.perf_counter() - began, 0.0, []
    while trained < seconds:
        began, predict = time.perf_counter(), None
        for predict in policies:  # noqa: B007
            if trained + time.perf_counter() - began >= min(max(_GROWTH * trained, 0.5), seconds):
                break
        if predict is None:
            break
        trained += time.perf_counter() - began
        curve.append((trained, float(np.expm1(log_cost(predict, goal) - reference))))
        output.note(f"{name}: {curve[-1][1]:+.2%} after {trained:.1f} s")
    good = (when for i, (when, _) in enumerate(curve) if max(e for _, e in curve[i:]) <= GOOD_ENOUGH)
    reached = next(good, None)
    return {"name": name, "seed": seed, "setup_s": setup, "reached_s": reached, "curve": curve}


def draw(folder: Path) -> None:
    results = [json.loads(path.read_text()) for path in sorted(folder.glob("*.json"))]
    with plotting.style():
        figure, axes = plotting.subplots(panel=(7.0, 3.6))
        colours = {name: f"C{index}" for index, name in enumerate(CONTENDERS)}
        for result in results:
            seconds, excess = np.transpose(result["curve"])
            label = result["name"] if result["seed"] == 0 else None
            axes[0, 0].plot(seconds, 100 * excess, ".-", color=colours[result["name"]], label=label)
        axes[0, 0].axhline(100 * GOOD_ENOUGH, color=plotting.COLOURS["limit"], linestyle="--")
        axes[0, 0].set(xscale="log", xlabel="Seconds of training, after compiling")
        axes[0, 0].set(title="Cost above the reference policy's, %")
        plotting.label_logarithmic(axes[0, 0].xaxis)
        figure.legend(loc="outside right upper")
        plotting.save(figure, folder / "race.png")


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.learning.race", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=CONTENDERS, default=list(CONTENDERS))
    parser.add_argument("--seeds", nargs="+", type=int, default=[0])
    parser.add_argument("--seconds", type=float, default=100, help="the most training for each")
    parser.add_argument("--out", type=Path, default=Path("runs/race"))
    options = parser.parse_args()
    sj.tune_cpu()
    reference = log_cost(load_policy(REFERENCE).actor)
    rows = []
    for seed in options.seeds:
        for name in options.only:
            result = run(name, seed, options.seconds, reference)
            write_text(options.out / f"{name}-{seed}.json", json.dumps(result) + "\n")
            reached, best = result["reached_s"], min(excess for _, excess in result["curve"])
            rows.append(
                [name, seed, f"{result['setup_s']:.1f}", reached and f"{reached:.1f}", f"{best:+.2%}"]
            )
    draw(options.out)
    header = ["Learner", "Seed", "Set-up, s", f"To within {GOOD_ENOUGH:.0%}, s", "Best"]
    output.report({}, output.table(header, rows), as_json=False)


if __name__ == "__main__":
    main()
