"""What both sides are given: the problem, the judge, and the settings to choose from."""

import itertools
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import jax
import numpy as np

import spmet_jax as sj
from spmet_agents import load_config
from spmet_agents.config import Config
from spmet_agents.evaluation.standard import Standard
from spmet_jax.cells.ageing import Ageing
from spmet_jax.control.environment import Environment
from spmet_jax.control.scenario import Scenario

Predict: TypeAlias = Callable[[Any], Any]

UPDATES = 20_480
MEAN_DECISIONS = 128  # in an episode, roughly
_INTERVAL = 30.0  # s
_DEADLINES = _INTERVAL * np.round(np.linspace(900, 7200, 40) / _INTERVAL)


class Setting(NamedTuple):
    learning_rate: float
    return_steps: int
    transitions: int  # collected for each update

    def config(self, **changes: Any) -> Config:
        """The paper's problem with fewer decisions, and the twin critics that both libraries have."""
        updates = 256
        sac = {
            "form": "twin",
            "hidden": [64, 64],
            "target_entropy": -3.0,
            "squashing": 1.0,
            "learning_rate": self.learning_rate,
            "return_steps": self.return_steps,
            "iterations": UPDATES // updates,
            "updates": updates,
            "cells": self.transitions * updates // MEAN_DECISIONS,
            "target_smoothing": 0.02,
        }
        task = {"decision_interval": f"{_INTERVAL}s", "substeps": 6}
        return load_config("paper-revised", task=task, sac=sac | changes)


GRID = [Setting(*each) for each in itertools.product((1e-3, 3e-3), (3, 8), (4, 16))]


class Judge:
    """The mean cost of 40 charges without exploration, violations included, over the planner's."""

    def __init__(self, deadlines: np.ndarray = _DEADLINES) -> None:
        config = GRID[0].config()
        env = Environment.build(sj.load_cell(config.cell), config.task)
        standard = Standard.of(env.charger)

        def start(deadline: jax.Array) -> Any:
            request = sj.Request(deadline, standard.target_soc)
            return env.start(Scenario(Ageing(), standard.state, request), jax.random.key(0))

        self._start = jax.jit(jax.vmap(start))(deadlines)
        self._observe, self._step = jax.jit(jax.vmap(env.observe)), jax.jit(jax.vmap(env.step))
        self._paid = jax.jit(jax.vmap(lambda end: env.paid(end.moment, end.goal, at_deadline=True)))
        plans = [sj.plan(standard.cell, standard.state, standard.request(each)) for each in deadlines]
        self._least = np.array([each.outcome.sei_loss for each in plans]) * self._start.prices.lithium

    def excess(self, predict: Predict) -> float:
        states, over = self._start, np.zeros(len(self._least), bool)
        while not over.all():
            actions = np.asarray(predict(np.asarray(self._observe(states))), np.float32).ravel()
            states, _, ended = self._step(states, actions)
            over |= np.asarray(ended)
        return float(np.mean(np.asarray(self._paid(states)) / self._least) - 1)
