"""SBX's SAC on our native vector environment."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from spmet_jax.control.gym import ChargingVectorEnv
from spmet_jax.control.task import Task
from spmet_jax.errors import import_extra


@dataclass(frozen=True)
class Settings:
    """Networks, batch and entropy are those that suit our own SAC."""

    her: bool
    cells: int = 64
    updates: int = 16  # for each step of all the cells
    learning_rate: float = 1e-3
    discount: float = 1.0
    goals: int = 1  # relabelled transitions for each real one


SETTINGS = {
    "sbx-her": Settings(her=True),
    "sbx-her-more-data": Settings(her=True, cells=256, updates=8, discount=0.99),
    # Our own observation and action, which SBX cannot relabel, with three-step returns.
    "sbx-no-her": Settings(her=False),
}


def train(settings: Settings, seed: int) -> Iterator[Callable[[Any], np.ndarray]]:
    sbx, sb3 = import_extra("sbx", "bench"), import_extra("stable_baselines3", "bench")
    env = _as_sb3(ChargingVectorEnv(settings.cells, task=Task(interface="relative"), goal=settings.her), sb3)
    replay: dict[str, Any] = {"n_steps": 3}
    if settings.her:
        keywords = {"n_sampled_goal": settings.goals, "copy_info_dict": True}
        replay = {"replay_buffer_class": sb3.HerReplayBuffer, "replay_buffer_kwargs": keywords}
    first_episodes = 50 * settings.cells
    model = sbx.SAC(
        "MultiInputPolicy" if settings.her else "MlpPolicy",
        env,
        learning_rate=settings.learning_rate,
        buffer_size=200_000,
        learning_starts=first_episodes,
        tau=0.01,
        gamma=settings.discount,
        gradient_steps=settings.updates,
        ent_coef="auto_0.02",
        target_entropy=0.0,
        policy_kwargs={"net_arch": [128, 128]},
        seed=seed,
        **replay,
    )
    model.learn(first_episodes + 2 * settings.cells)  # compiles
    while True:
        yield lambda observations: model.predict(observations, deterministic=True)[0]
        model.learn(16 * settings.cells, reset_num_timesteps=False)


def _as_sb3(vector: ChargingVectorEnv, sb3: Any) -> Any:
    """Stable-Baselines3 has a vector interface of its own, which resets within the step that ends."""

    class Adapter(sb3.common.vec_env.VecEnv):
        def reset(self) -> Any:
            return vector.reset(seed=self._seeds[0])[0]

        def step_async(self, actions: np.ndarray) -> None:
            self.actions = actions

        def step_wait(self) -> tuple[Any, np.ndarray, np.ndarray, list[dict[str, Any]]]:
            observations, rewards, ended, _, info = vector.step(self.actions)
            infos = [{"ledger": row} for row in info["ledger"]] if info else [{} for _ in ended]
            for index in np.flatnonzero(ended):
                infos[index]["terminal_observation"] = jax.tree.map(lambda x, i=index: x[i], observations)
            if ended.any():
                observations, _ = vector.reset(options={"reset_mask": ended})
            return observations, rewards, ended, infos

        def env_method(self, name: str, *arguments: Any, indices: Any = None) -> list[Any]:
            return [getattr(vector, name)(*arguments)]

        def get_attr(self, name: str, indices: Any = None) -> list[Any]:
            return [getattr(vector, name)] * vector.num_envs

        def set_attr(self, name: str, value: Any, indices: Any = None) -> None:
            setattr(vector, name, value)

        def env_is_wrapped(self, wrapper: Any, indices: Any = None) -> list[bool]:
            return [False] * vector.num_envs

        def close(self) -> None:
            vector.close()

    return Adapter(vector.num_envs, vector.single_observation_space, vector.single_action_space)
