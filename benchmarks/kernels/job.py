"""The launches and the memory of a whole training job, with the `accelerator` preset on one GPU.

How often a search goes round depends on the data. So the evaluation first runs on the CPU, in as many blocks
as a GPU would take, but smaller ones, and its searches are counted. A wider block waits for its slowest
search, so the count is a little low. Teaching the observer, drawing the fleet, and the traces of the report's
picture, are left out.

A substep holds the cell, its sensors and the observer, and for `gradient` their derivatives too.
"""

import collections
import contextlib
import math
from collections.abc import Iterator
from typing import Any
from unittest import mock

import jax
import numpy as np

from benchmarks.kernels.a100 import A100
from benchmarks.kernels.counts import labelled_searches, loops
from spmet_agents import load_config, load_policy
from spmet_agents.config import Config, EvaluationConfig
from spmet_agents.evaluation import blocks, cohort, report
from spmet_agents.evaluation.curve import LearningCurve
from spmet_agents.evaluation.standard import Standard
from spmet_agents.evaluation.sweep import sweep
from spmet_agents.job.memory import compiled_bytes
from spmet_agents.job.trainer import abstract_state, row_interval
from spmet_agents.learner import AXIS, Learner
from spmet_agents.learners import make_learner
from spmet_jax.control.environment import Environment

_CPU_BLOCK = 64
_CALLS = "calls"


def iteration(gpu: A100, algo: str, **changes: Any) -> dict[str, Any]:
    learner, mesh = _learner(load_config("accelerator", algo=algo, **changes)), gpu.mesh(AXIS)
    program = gpu.compile_placed(learner.iterate(mesh), abstract_state(learner, mesh))
    whole = loops(program.as_text())
    substeps = [each for each in whole.walk() if each.turns == learner.env.task.substeps]  # type: ignore[attr-defined]
    return {
        "algo": algo,
        "memory_gb": compiled_bytes(program) / 1e9,
        "launches_an_iteration": whole.launches(),
        "kernels_a_substep": sum(each.kernels for each in substeps),
        "copies_a_substep": sum(each.copies for each in substeps),
    }


def shares(gpu: A100, launches_an_iteration: int) -> list[dict[str, Any]]:
    """With the shipped policy in the place of the one that SAC would have learnt."""
    config, policy = load_config("accelerator"), load_policy("default")
    learner, tally = _learner(config), _Tally()
    fleet = _CPU_BLOCK * math.ceil(config.evaluation.fleet / blocks.ON_AN_ACCELERATOR)
    with tally.part("The learning curve"):
        LearningCurve(Environment(policy.charger))(policy.actor)
    with tally.part("The report: a fresh cell"):
        deadlines = Standard.of(policy.charger).spread(report.DEADLINES, report.FROM_SHORTEST)
        sweep([policy], deadlines, optimal=False).traces(np.array([-1]))
    with tally.part("The report: the fleet"):
        report.run_fleet({"policy": policy}, EvaluationConfig(fleet=fleet))
    launches = {"Training": learner.iterations * launches_an_iteration} | tally.launches(gpu)
    launches["The learning curve"] *= 1 + math.ceil(learner.iterations / row_interval(learner))
    return [
        {"part": name, "launches": count, "share": count / sum(launches.values())}
        for name, count in launches.items()
    ]


def _learner(config: Config) -> Learner:
    return make_learner(config, Environment(load_policy().charger))


class _Tally:
    """The calls of each program, and the turns of its searches, in each part of the job."""

    def __init__(self) -> None:
        self._parts: dict[str, dict[blocks.BlockProgram, collections.Counter[str]]] = {}
        self._searched: dict[blocks.BlockProgram, collections.Counter[str]] = collections.defaultdict(
            collections.Counter
        )
        self._arguments: dict[blocks.BlockProgram, tuple[Any, ...]] = {}

    @contextlib.contextmanager
    def part(self, name: str) -> Iterator[None]:
        counts = self._parts[name] = collections.defaultdict(collections.Counter)
        call = blocks.BlockProgram.__call__

        def counted(program: blocks.BlockProgram, *arguments: Any) -> Any:
            self._arguments[program], searched = arguments, self._searched[program]
            searched.clear()
            with labelled_searches(searched):
                results = jax.block_until_ready(call(program, *arguments))
            counts[program].update([_CALLS, *searched.elements()])
            return results

        with (
            mock.patch.object(blocks.BlockProgram, "__call__", counted),
            mock.patch.object(blocks, "ON_A_CPU", _CPU_BLOCK),
            # Two threads that trace at once would mix up their searches' labels.
            mock.patch.object(cohort, "in_background", lambda job: contextlib.nullcontext(job())),
        ):
            yield

    def launches(self, gpu: A100) -> dict[str, int]:
        compiled = {}
        for program, arguments in self._arguments.items():
            shapes = [
                _shapes(each, split=axis == 0) for each, axis in zip(arguments, program.in_axes, strict=True)
            ]
            with labelled_searches():
                compiled[program] = loops(
                    gpu.compile(jax.vmap(program.function, program.in_axes), *shapes).as_text()
                )
        return {
            name: sum(
                compiled[program].launches(each[_CALLS], dict(each)) for program, each in counts.items()
            )
            for name, counts in self._parts.items()
        }


def _shapes(tree: Any, *, split: bool) -> Any:
    def shape(leaf: Any) -> jax.ShapeDtypeStruct:
        return jax.ShapeDtypeStruct(
            (blocks.ON_AN_ACCELERATOR, *leaf.shape[1:]) if split else leaf.shape, leaf.dtype
        )

    return jax.tree.map(shape, tree)
