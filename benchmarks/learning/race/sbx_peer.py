"""SBX's SAC on our native vector environment, given every setting of ours that it can take.

It gets no HER: Stable-Baselines3's cannot redo a termination, or be joined with returns over several steps.
"""

from collections.abc import Iterator
from typing import Any

import jax
import numpy as np
import optax

from benchmarks.learning.race.problem import UPDATES, Predict, Setting
from spmet_agents.sac import learning_rates
from spmet_jax.control.gym import ChargingVectorEnv
from spmet_jax.errors import import_extra

_UPDATES_A_STEP = 16  # of all the cells; with fewer, its time goes to Python


def train(setting: Setting, seed: int) -> Iterator[Predict]:
    sbx, sb3 = import_extra("sbx", "bench"), import_extra("stable_baselines3", "bench")
    config, cells = setting.config(), setting.transitions * _UPDATES_A_STEP
    ours, steps = config.sac, 0
    rates = np.asarray(learning_rates(ours)(np.arange(0, UPDATES + 1, _UPDATES_A_STEP)))
    first_steps = 16 * cells
    model = _with_huber_loss(sbx.SAC, ours.huber_limit)(
        "MlpPolicy",
        _as_sb3(ChargingVectorEnv(cells, config.cell, config.task), sb3, ours.reward_scale),
        # Its own measure of progress starts anew with each call of `learn`.
        learning_rate=lambda _: float(rates[steps]),
        buffer_size=ours.buffer,
        batch_size=ours.batch,
        learning_starts=first_steps,
        tau=ours.target_smoothing,
        gamma=ours.discount,
        n_steps=ours.return_steps,
        gradient_steps=_UPDATES_A_STEP,
        ent_coef=f"auto_{ours.temperature}",
        target_entropy=ours.target_entropy,
        policy_kwargs={"net_arch": list(ours.hidden)},
        seed=seed,
    )
    model.learn(first_steps + 2 * cells)  # compiles
    model.env.env_method("reset", options={"reset_mask": np.zeros(cells, bool)})  # and so does this
    stride = ours.updates // _UPDATES_A_STEP
    for steps in range(0, len(rates), stride):
        yield lambda observations: model.predict(observations, deterministic=True)[0]
        if steps + stride < len(rates):
            model.learn(stride * cells, reset_num_timesteps=False)


def _with_huber_loss(learner: Any, limit: float) -> Any:
    """SBX has no setting for the critics' loss, but their update can be replaced."""

    class Robust(learner):
        @staticmethod
        def update_critic(actor: Any, critics: Any, temperature: Any, *batch_and_key: Any) -> Any:
            seen, action, next_seen, reward, ended, discount, key = batch_and_key
            key, noise_key = jax.random.split(key)
            policy, weight = (
                actor.apply_fn(actor.params, next_seen),
                temperature.apply_fn({"params": temperature.params}),
            )
            next_action = policy.sample(seed=noise_key)
            next_value = critics.apply_fn(critics.target_params, next_seen, next_action)[..., 0].min(0)
            wanted = reward + (1 - ended) * discount * (next_value - weight * policy.log_prob(next_action))

            def loss(parameters: Any) -> jax.Array:
                errors = critics.apply_fn(parameters, seen, action)[..., 0] - wanted
                return optax.huber_loss(errors, delta=limit).mean(1).sum()

            value, gradients = jax.value_and_grad(loss)(critics.params)
            return critics.apply_gradients(grads=gradients), (value, weight), key

    return Robust


def _as_sb3(vector: ChargingVectorEnv, sb3: Any, reward_scale: float) -> Any:
    """Stable-Baselines3 has a vector interface of its own, which resets within the step that ends."""

    class Adapter(sb3.common.vec_env.VecEnv):
        def reset(self) -> Any:
            return vector.reset(seed=self._seeds[0])[0]

        def step_async(self, actions: np.ndarray) -> None:
            self.actions = actions

        def step_wait(self) -> tuple[Any, np.ndarray, np.ndarray, list[dict[str, Any]]]:
            observations, rewards, ended, _, _ = vector.step(self.actions)
            infos: list[dict[str, Any]] = [{} for _ in ended]
            for index in np.flatnonzero(ended):
                infos[index]["terminal_observation"] = observations[index]
            if ended.any():
                observations, _ = vector.reset(options={"reset_mask": ended})
            return observations, reward_scale * rewards, ended, infos

        def env_method(self, name: str, *arguments: Any, indices: Any = None, **options: Any) -> list[Any]:
            return [getattr(vector, name)(*arguments, **options)]

        def get_attr(self, name: str, indices: Any = None) -> list[Any]:
            return [getattr(vector, name)] * vector.num_envs

        def set_attr(self, name: str, value: Any, indices: Any = None) -> None:
            setattr(vector, name, value)

        def env_is_wrapped(self, wrapper: Any, indices: Any = None) -> list[bool]:
            return [False] * vector.num_envs

        def close(self) -> None:
            vector.close()

    return Adapter(vector.num_envs, vector.single_observation_space, vector.single_action_space)
