"""A whole job: check it, take its folder, and train each seed that is not finished."""

import contextlib
import dataclasses
import functools
import os
import threading
import zlib
from collections.abc import Callable
from pathlib import Path

import jax
from jax.sharding import Mesh

from spmet_agents.config import Config
from spmet_agents.evaluation.curve import LearningCurve
from spmet_agents.evaluation.standard import compile_rivals
from spmet_agents.job import cluster, memory, run_folder
from spmet_agents.job.charger_stage import CHARGER_FILE, ChargerStage
from spmet_agents.job.history import Row
from spmet_agents.job.run_folder import MAX_SEEDS, Run
from spmet_agents.job.trainer import Trainer, abstract_state
from spmet_agents.job.warm_start import WarmStart
from spmet_agents.learner import Learner
from spmet_agents.learners import NewLearner, make_learner
from spmet_agents.networks import Body
from spmet_agents.policy import Policy
from spmet_agents.policy_file import POLICY_FILE, save_policy
from spmet_agents.shipped import shipped_policy
from spmet_jax.control.environment import Environment
from spmet_jax.control.reward import Cost
from spmet_jax.errors import InputError
from spmet_jax.formats.atomic import write_bytes
from spmet_jax.formats.bpx import to_bpx
from spmet_jax.formats.cell_sources import load_cell
from spmet_jax.physics.cell import Cell
from spmet_jax.physics.models import model_name, with_model
from spmet_jax.physics.spme.model import SPMe
from spmet_jax.solver.background import in_background


def train(
    config: Config,
    folder: str | os.PathLike[str],
    cell: Cell | None = None,
    *,
    seeds: int = 1,
    start_from: str | os.PathLike[str] | None = None,
    devices: int | None = None,
    checkpoint_every: float = 60.0,
    say: Callable[[str], None] = lambda message: None,
    progress: Callable[[float, Row], None] = lambda share, metrics: None,
    actor: Body | None = None,
    reward: type[Cost] = Cost,
    learner: NewLearner | None = None,
    observer_from: str | os.PathLike[str] | None = None,
) -> Run:
    """Train a policy into a folder, or resume the unfinished run there. A finished run is left as it is.

    On several hosts, each process calls `jax.distributed.initialize`, then this.

    Args:
        config: From `load_config`.
        folder: New, empty, or that of a run with the same settings.
        cell: A `Cell` that `save_cell` can write. It takes the place of the configuration's cell and, unless
            it is an SPMe, of its model.
        seeds: How many to train, counting up from the configuration's seed; at most 1,000.
        start_from: A policy to continue from, named as for `load_policy`.
        devices: How many each process uses. By default, as many as can share the work.
        checkpoint_every: In s.
        say: Called with each message.
        progress: Called with the share that is done, and the newest metrics. Those are NaN until the actor's
            training begins.
        actor: A network of your own, as a class or a function ``(inputs, outputs, rngs)`` that gives a
            `flax.nnx.Module`. `load_policy` then needs it too.
        reward: A subclass of `Cost`.
        learner: A function ``(env, config)`` that gives a `Learner` of your own.
        observer_from: A policy for the same cell and task, whose observer, margin and timer are used as they
            are. Only the actor is then trained, so actors, rewards and learners can be compared on one
            observer.

    Returns:
        The `Run`.

    Raises:
        KeyboardInterrupt: After saving, on SIGTERM or Ctrl-C.
        FloatingPointError: If a loss is not finite.

    Example:
        >>> from spmet_agents import load_config, train
        >>> run = train(load_config("quick"), "runs/quick", say=print)  # doctest: +SKIP
    """
    with cluster.compiling_alike(), contextlib.ExitStack() as held:
        with cluster.together():
            if not 1 <= seeds <= min(MAX_SEEDS, 2**32 - config.seed):
                raise InputError(f"{seeds} seeds cannot be run. Ask for 1 to {MAX_SEEDS}, all below 2**32.")
            if cell is None:
                cell = load_cell(config.cell, config.model)
            else:
                cell = with_model(cell, config.model) if cell.model == SPMe() else cell
                config = config.model_copy(
                    update={"cell": cell.provenance.name, "model": model_name(cell.model)}
                )
            run, warm = _settle(config, Path(folder), seeds, start_from, actor, say)
            config, described = run.config, to_bpx(cell)
            stage = ChargerStage(
                config, cell, reward, warm.policy.charger.weights if warm else None, observer_from
            )
            own = {"actor": actor, "reward": None if reward is Cost else reward, "learner": learner}
            names = {
                part: getattr(each, "__name__", type(each).__name__) for part, each in own.items() if each
            }
            run = dataclasses.replace(run, parts=names | stage.borrowed)
            if cluster.is_writer():
                held.enter_context(run_folder.locked(run.path))
                run_folder.check_same_job(run, described)
        _check_processes_agree(run)
        if cluster.largest(run_folder.is_finished(run))[0]:
            say(f"The run in {run.path} has already finished.")
            return run

        def report(index: int, share: float, metrics: Row) -> None:
            progress((index + share) / seeds, metrics)

        def new_learner(env: Environment) -> Learner:
            return make_learner(config, env, learner, actor)

        mesh, trainer = _choose_devices(config, new_learner(stage.sketch), devices, say), None
        for index, (seed, place) in enumerate(zip(run.seeds, run.folders, strict=True)):
            if cluster.largest((place / POLICY_FILE).is_file())[0]:
                continue
            if trainer is None:
                trainer, env = _compile_beside(
                    stage, new_learner(stage.env), mesh, place, seed, say, functools.partial(report, index)
                )
                start = warm.arrays(trainer.learner, trainer.shapes, config) if warm else {}
            else:
                env = stage.taught(place, seed, say, functools.partial(report, index))
            # Only now, so that a job which is refused can be corrected and started in the same folder.
            with cluster.together():
                if cluster.is_writer():
                    run_folder.record(run, described)
                    stage.keep(env, place)
            if env is not stage.env:
                trainer = trainer.with_weights(env.charger.weights, LearningCurve(env))

            def of_actor(
                iteration: int, metrics: Row, index: int = index, last: int = trainer.learner.iterations
            ) -> None:
                report(index, stage.share + (1 - stage.share) * iteration / last, metrics)

            trained = trainer.train(place, seed, start, checkpoint_every, say, of_actor)
            with cluster.together():
                if cluster.is_writer():
                    save_policy(Policy(trained, env.charger), place / POLICY_FILE)
                    (place / CHARGER_FILE).unlink(missing_ok=True)
        with cluster.together():
            if cluster.is_writer() and seeds > 1:
                write_bytes(run.path / POLICY_FILE, (run.folders[0] / POLICY_FILE).read_bytes())
    return run


def _settle(
    config: Config,
    folder: Path,
    seeds: int,
    start_from: str | os.PathLike[str] | None,
    actor: Body | None,
    say: Callable[[str], None],
) -> tuple[Run, WarmStart | None]:
    """The job, in the terms of the policy that it starts from and of the run that it resumes."""
    warm = None if start_from is None else WarmStart.load(start_from, actor)
    numbers = tuple(range(config.seed, config.seed + seeds))
    is_shipped = isinstance(start_from, str) and shipped_policy(start_from) is not None
    run = run_folder.as_begun(Run(folder, config, numbers, warm.digest if warm else None), is_shipped)
    if warm and run.started_from != warm.digest:
        warm = None
    if warm:
        run = dataclasses.replace(run, config=warm.adapted(run.config))
        warm.check_fit(run.config)
    if run.config.task.is_handed_soc and not config.task.is_handed_soc:
        say("This job goes on from one that was handed the true SOC. For real sensors, start anew.")
    elif config.learns_observer and not run.config.learns_observer:
        say("This job goes on from one with Kalman filters. For the learned charger, start anew.")
    return run, warm


def _compile_beside(
    stage: ChargerStage,
    learner: Learner,
    mesh: Mesh,
    place: Path,
    seed: int,
    say: Callable[[str], None],
    progress: Callable[[float, Row], None],
) -> tuple[Trainer, Environment]:
    """Teach the charger while the trainer compiles.

    Once under way, teaching keeps one core busy, so what comes after it compiles on another.
    """
    trainers: list[Trainer] = []
    under_way, taught = threading.Event(), threading.Event()

    def report(share: float, metrics: Row) -> None:
        under_way.set()
        progress(share, metrics)

    def compile_trainer() -> None:
        trainers.append(Trainer(learner, mesh, LearningCurve(stage.env), stage.config.evaluation.keep_best))

    def compile_all() -> None:
        under_way.wait()
        rivals = [lambda: compile_rivals(stage.env.charger)] * (stage.config.evaluation.fleet > 0)
        for job in (stage.compile_trials, compile_trainer, *rivals):
            if not taught.is_set():
                job()

    with in_background(*[compile_all] * (stage.share > 0 and jax.process_count() == 1)):
        try:
            env = stage.taught(place, seed, say, report)
        finally:
            taught.set()
            under_way.set()
    if not trainers:
        compile_trainer()
    _check_memory(trainers[0], mesh, say)
    return trainers[0], env


def _check_memory(trainer: Trainer, mesh: Mesh, say: Callable[[str], None]) -> None:
    stored, present = memory.stored_bytes(trainer.shapes), memory.device_bytes(mesh)
    needed = max(memory.compiled_bytes(trainer.iterate), stored)
    with cluster.together():
        memory.check_fit(needed, mesh)
    room = "" if present is None else f" of {memory.format_bytes(present)}"
    say(
        f"Memory on each device: {memory.format_bytes(needed)}{room}, with {memory.format_bytes(stored)} "
        "for the networks and the replay."
    )


def _choose_devices(
    config: Config, learner: Learner, devices: int | None, say: Callable[[str], None]
) -> Mesh:
    """Choose the devices, and refuse a job that is plainly too large before anything slow is compiled."""
    mesh = cluster.make_mesh(learner.shards, devices)
    say(f"Devices: {cluster.describe(mesh)}. Compiling.")
    with cluster.together():
        stored = memory.stored_bytes(abstract_state(learner, mesh))
        memory.check_fit(stored + memory.least_working_bytes(config, learner.env, mesh.size), mesh)
    return mesh


def _check_processes_agree(run: Run) -> None:
    job = (run.config.model_dump_json(), run.seeds, run.started_from, run.parts)
    mark = zlib.crc32(repr(job).encode()) // 2
    highest, minus_lowest, unseen = cluster.largest(mark, -mark, not run.path.is_dir())
    if highest != -minus_lowest:
        raise InputError("The processes were given different settings. Start each with the same command.")
    if unseen:
        raise InputError(f"Not every process can see {run.path}. Choose a folder that all hosts share.")
