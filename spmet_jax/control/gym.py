"""The charging problem as Gymnasium environments. Needs the `gym` extra."""

import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np

from spmet_jax.compiler import column_major
from spmet_jax.control.charger import REACHED, Charger
from spmet_jax.control.environment import Environment, EnvState
from spmet_jax.control.reward import AccumulatedCost
from spmet_jax.control.task import Task
from spmet_jax.errors import InputError, import_extra
from spmet_jax.formats.cell_sources import load_cell
from spmet_jax.physics.cell import Cell

if TYPE_CHECKING:
    import gymnasium
else:
    gymnasium = import_extra("gymnasium", "gym")

_BOUND = 100.0  # of the observation's space; its entries are of order one


class _Batch:
    """Several episodes as NumPy arrays: all that the two environments share."""

    def __init__(self, cell: Cell | str, task: Task | None, goal: bool, charger: Charger | None) -> None:
        if charger is None:
            self.env = Environment.build(cell if isinstance(cell, Cell) else load_cell(cell), task or Task())
        elif task is None:
            self.env = Environment(charger.for_training())
        else:
            raise InputError("A charger brings its own cell and task. Leave out task=.")
        self.goal = goal
        self._reset = jax.jit(jax.vmap(self._reset_one))
        self._step = jax.jit(column_major(jax.vmap(self._step_one)))
        self._choose = jax.jit(jax.vmap(self._choose_one))
        self.states: EnvState | None = None

        def box(size: int) -> gymnasium.spaces.Box:
            return gymnasium.spaces.Box(-_BOUND, _BOUND, (size,), np.float32)

        self.action_space = gymnasium.spaces.Box(-1.0, 1.0, (1,), np.float32)
        self.observation_space: gymnasium.Space[Any] = box(self.env.observation_size)
        if goal:
            shapes = jax.eval_shape(lambda: self._reset_one(jnp.zeros(2, jnp.uint32))[1])
            self.observation_space = gymnasium.spaces.Dict({name: box(s.size) for name, s in shapes.items()})

    def reset(self, random: np.random.Generator, count: int) -> Any:
        self.states, observations = self._reset(random.integers(2**32, size=(count, 2), dtype=np.uint32))
        return jax.tree.map(np.array, observations)

    def renew(self, random: np.random.Generator, mask: np.ndarray) -> Any:
        """Reset the episodes that `mask` marks, and observe them all."""
        stepped = self.states
        self.reset(random, len(mask))
        self.states, observations = self._choose(mask, self.states, stepped)
        return jax.tree.map(np.array, observations)

    def step(self, actions: Any, count: int) -> tuple[Any, np.ndarray, np.ndarray, dict[str, np.ndarray]]:
        actions = np.asarray(actions, np.float32)
        if self.states is None:
            raise gymnasium.error.ResetNeeded("Call reset before step.")
        if actions.size != count or not np.isfinite(actions).all():
            raise InputError(f"step takes {count} finite action(s) from -1 to 1, not {actions!r}.")
        self.states, results = self._step(self.states, actions.reshape(count))
        seen, paid, over, info = jax.tree.map(np.array, results)
        if self.goal:  # the same reward, but rounded as a relabelled one is: checkers ask for equal bits
            paid = self.goal_reward(seen["achieved_goal"], seen["desired_goal"], info)
        return seen, paid, over, info

    def goal_reward(self, achieved_goal: np.ndarray, desired_goal: np.ndarray, info: Any) -> np.ndarray:
        """The reward of a step under any goal. It needs the step's `info`, or a sequence of them."""
        try:
            ledger = info["ledger"] if isinstance(info, dict) else np.array([each["ledger"] for each in info])
        except KeyError:
            raise InputError(
                "compute_reward needs the info of a step with goal=True. In Stable-Baselines3, pass "
                "replay_buffer_kwargs={'copy_info_dict': True}."
            ) from None
        cost, (began, first_soc, *bills) = self.env.bench.cost, np.moveaxis(ledger, -1, 0)
        (now, soc), (deadline, target) = np.moveaxis(achieved_goal, -1, 0), np.moveaxis(desired_goal, -1, 0)
        before = cost.paid(AccumulatedCost(*bills[:3]), 3600 * (deadline - began), target - first_soc)
        committed = AccumulatedCost(*bills[3:])
        left = 3600 * np.maximum(deadline - now, 0.0)
        # The cost of a rest that is still to come is taken at its present rate.
        final = cost.final(committed.so_far + committed.resting_rate * left, soc, target)
        ended = self.goal_ends(achieved_goal, desired_goal)
        return np.asarray(before) - np.where(ended, final, cost.paid(committed, left, target - soc))

    def goal_ends(self, achieved_goal: np.ndarray, desired_goal: np.ndarray) -> np.ndarray:
        reached = achieved_goal >= desired_goal - REACHED
        return reached.any(axis=-1) if self.env.task.is_handed_soc else reached[..., 0]

    def _reset_one(self, seed: jax.Array) -> tuple[EnvState, Any]:
        state = self.env.reset(jax.random.wrap_key_data(seed, impl="threefry2x32"))
        return state, self._observe(state)

    def _choose_one(self, is_new: jax.Array, new: EnvState, old: EnvState) -> tuple[EnvState, Any]:
        state = jax.tree.map(lambda this, that: jnp.where(is_new, this, that), new, old)
        return state, self._observe(state)

    def _step_one(self, now: EnvState, action: jax.Array) -> tuple[EnvState, Any]:
        charger = self.env.charger
        if self.goal:
            current = ((jnp.clip(action, -1.0, 1.0) + 1) / 2) ** 2 * charger.cell.limits.max_current
            action = charger.action_for(now.moment.view, now.goal, current)
        then, paid, over = self.env.step(now, action)
        ledger = jnp.stack([_hours(now), now.moment.view.soc, *now.moment.bill, *then.moment.bill])
        return then, (self._observe(then), paid, over, {"ledger": ledger} if self.goal else {})

    def _observe(self, now: EnvState) -> Any:
        observation = self.env.observe(now)
        if self.goal:
            view, aim = now.moment.view, now.aim
            observation = {  # type: ignore[assignment]
                "observation": jnp.append(self.env.charger.cell_features(view), jnp.log(aim.interval / 180)),
                "achieved_goal": jnp.stack([_hours(now), view.soc]),
                "desired_goal": jnp.stack([aim.decisions * aim.interval / 3600, aim.target_soc]),
            }
        return jax.tree.map(lambda leaf: jnp.clip(leaf, -_BOUND, _BOUND).astype(jnp.float32), observation)


class _Goals:
    """The goal interface of Gymnasium-Robotics and Stable-Baselines3. A goal is (hours, SOC)."""

    _batch: _Batch

    @functools.cached_property
    def compute_reward(self) -> Callable[[np.ndarray, np.ndarray, Any], np.ndarray]:
        """``compute_reward(achieved_goal, desired_goal, info)`` is the reward of a step under any goal.

        Only an environment with goals has it. It needs each step's `info`, so give Stable-Baselines3
        ``replay_buffer_kwargs={"copy_info_dict": True}``. That library redoes neither the termination nor the
        range of currents, so its relabelling is approximate.
        """
        # Stable-Baselines3 takes whatever has this attribute for an environment with goals.
        if not self._batch.goal:
            raise AttributeError("compute_reward needs an environment that was made with goal=True.")
        return self._batch.goal_reward

    def compute_terminated(
        self, achieved_goal: np.ndarray, desired_goal: np.ndarray, info: Any
    ) -> np.ndarray:
        """Whether the deadline has come or, for a charger that is handed the SOC, the target is met."""
        return self._batch.goal_ends(achieved_goal, desired_goal)

    def compute_truncated(self, achieved_goal: np.ndarray, desired_goal: np.ndarray, info: Any) -> np.ndarray:
        return np.zeros(np.shape(achieved_goal)[:-1], bool)


class ChargingEnv(_Goals, gymnasium.Env[Any, np.ndarray]):
    """A Gymnasium environment of one cell, drawn anew at each reset as `train` draws them.

    It needs the `gym` extra. Importing its module registers ``spmet_jax/Charging-v2``, which has real
    sensors and Kalman filters, and ``spmet_jax/Charging-v1``, which is handed the true SOC. An action is one
    number from −1 to 1.

    Args:
        cell: A `Cell`, or what `load_cell` takes.
        task: The `task` of a `Config`. The safety filter acts unless that switches it off.
        goal: If false, the observation and the action are those of our learners, and depend on the goal. If
            true, neither does, so that another library can relabel. The observation is then a dict of
            "observation", "achieved_goal" and "desired_goal", where a goal is (hours, SOC as the charger has
            it). An action a asks for ((a + 1)/2)² of the current limit, within what the goal allows.
        render_mode: Only None, as nothing is drawn.
        charger: The `charger` of a trained policy, in place of `cell` and `task`. With a learned one, this is
            the problem that our actors learn on: its observer, its bounds and its field.

    Example:
        >>> import gymnasium
        >>> import spmet_jax.control.gym
        >>> env = gymnasium.make("spmet_jax/Charging-v2", cell="lgm50")  # doctest: +SKIP
    """

    def __init__(
        self,
        cell: Cell | str = "lgm50",
        task: Task | None = None,
        *,
        goal: bool = False,
        render_mode: None = None,
        charger: Charger | None = None,
    ) -> None:
        _check_render_mode(render_mode)
        self._batch = _Batch(cell, task, goal, charger)
        self.action_space, self.observation_space = self._batch.action_space, self._batch.observation_space

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        super().reset(seed=seed)
        return _only(self._batch.reset(self.np_random, 1)), {}

    def step(self, action: np.ndarray) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        observation, paid, over, info = _only(self._batch.step(action, 1))
        return observation, float(paid), bool(over), False, info

    def render(self) -> None:
        """Render nothing, as Gymnasium asks of `render_mode=None`."""


class ChargingVectorEnv(_Goals, gymnasium.vector.VectorEnv[Any, np.ndarray, np.ndarray]):
    """Many cells in one compiled call, from `gymnasium.make_vec`. An ended episode is reset by the next step.

    Args:
        num_envs: The number of cells.
        cell, task, goal, render_mode, charger: As in `ChargingEnv`.
    """

    def __init__(
        self,
        num_envs: int,
        cell: Cell | str = "lgm50",
        task: Task | None = None,
        *,
        goal: bool = False,
        render_mode: None = None,
        charger: Charger | None = None,
    ) -> None:
        _check_render_mode(render_mode)
        if num_envs < 1:
            raise InputError(f"num_envs is {num_envs}. Ask for one or more.")
        self._batch, self.num_envs = _Batch(cell, task, goal, charger), num_envs
        self.metadata = {"render_modes": [], "autoreset_mode": gymnasium.vector.AutoresetMode.NEXT_STEP}
        self.single_action_space = self._batch.action_space
        self.single_observation_space = self._batch.observation_space
        self.action_space = gymnasium.vector.utils.batch_space(self.single_action_space, num_envs)
        self.observation_space = gymnasium.vector.utils.batch_space(self.single_observation_space, num_envs)
        self._ended = np.zeros(num_envs, bool)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        """Reset every cell, or those that `options["reset_mask"]` marks."""
        super().reset(seed=seed)
        if (mask := (options or {}).get("reset_mask")) is not None and self._batch.states is not None:
            self._ended &= ~mask
            return self._batch.renew(self.np_random, mask), {}
        self._ended = np.zeros(self.num_envs, bool)
        return self._batch.reset(self.np_random, self.num_envs), {}

    def step(self, actions: np.ndarray) -> tuple[Any, np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]:
        observations, rewards, over, info = self._batch.step(actions, self.num_envs)
        if (renewed := self._ended).any():
            observations = self._batch.renew(self.np_random, renewed)
        self._ended = over & ~renewed
        info |= {f"_{name}": ~renewed for name in info}
        return observations, np.where(renewed, 0.0, rewards), self._ended.copy(), np.zeros_like(over), info

    def render(self) -> None:
        """Render nothing, as Gymnasium asks of `render_mode=None`."""


def _check_render_mode(mode: object) -> None:
    # Stable-Baselines3 first asks for "rgb_array", and goes on without it only after a TypeError.
    if mode is not None:
        raise TypeError(f"render_mode is {mode!r}, but this environment draws nothing. Pass None.")


def _hours(now: EnvState) -> jax.Array:
    return jnp.minimum(now.decision, now.aim.decisions) * now.aim.interval / 3600


def _only(batch: Any) -> Any:
    return jax.tree.map(lambda leaf: leaf[0], batch)


# An environment's name keeps its meaning, so the first version still hands over the true SOC.
for _version, _defaults in (("v1", {"task": Task(interface="relative")}), ("v2", {})):
    gymnasium.register(
        f"spmet_jax/Charging-{_version}",
        entry_point=f"{__name__}:ChargingEnv",
        vector_entry_point=f"{__name__}:ChargingVectorEnv",
        kwargs=_defaults,
    )
