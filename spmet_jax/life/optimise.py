"""The way of charging under which a cell lasts longest, by the gradient of its life."""

import functools
from collections.abc import Callable
from operator import itemgetter
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree

from spmet_jax.cells.paths import parameters
from spmet_jax.cells.wear import Wear, unworn
from spmet_jax.charging.limits import scaled
from spmet_jax.charging.outcome import SOC_TOLERANCE
from spmet_jax.errors import InputError
from spmet_jax.life.advice import Advice
from spmet_jax.life.calendar import Calendar
from spmet_jax.life.day import live
from spmet_jax.life.fleet import Member, ageing_draws, anonymous
from spmet_jax.life.integration import Age, Stretch
from spmet_jax.life.living import Living, whole_life
from spmet_jax.life.routine import Routine
from spmet_jax.life.shapes import Shapes, Variables, least_target
from spmet_jax.life.strategy import Strategy
from spmet_jax.physics.cell import Cell
from spmet_jax.physics.equilibrium import capacity
from spmet_jax.solver.arrays import on_device, on_host
from spmet_jax.solver.background import in_background
from spmet_jax.solver.cpu import usable_cores

_CORNERS = np.array([[-1, 1, -1, 1], [1, 1, -1, -1]], float)  # of the spread in temperature and in use
_LIVES = 8  # the cell as fitted, and then others
_FITTED_SHARES = (0.5, 1.0)  # of the weight, tried in turn
_CLEAR_GAIN = 0.05  # percent of its life, over the best constant current
_CHECKED_AT = np.linspace(0, 1, 5)  # shares of a life's wear, at which the limits are kept
_CLEARANCES = {"max_current": 0.02, "max_voltage": 0.0, "max_temperature": 0.1, "plating": 0.2}
"""The limits that more current brings nearer, and how far inside each to stay, as scaled margins."""
_PENALTIES = (3.0, 100.0)  # on passing them, in percent of life; the second is for a night that reaches one
_EVALUATIONS = 80  # at most, in each descent
_PATIENCE, _LEAST_GAIN = 12, 0.01  # evaluations that must gain this many percent of life
_FIRST_STEP = 0.2  # of the variable with the steepest slope
_CONSTANT_SHARES = np.geomspace(1.0, 0.02, 18)
_OUT_OF_RANGE = 1e4  # percent of life


def optimise_life(
    cell: Cell,
    routine: Routine | None = None,
    *,
    free_target: bool = False,
    leave: float = 0.1,
    progress: Callable[[float], None] = lambda share: None,
) -> Advice:
    """Find when to start charging and with what current, so that the cell lasts longest.

    It chooses a night for each kind of day in the routine, at 100%, 90% and 80% health. It maximises a
    mean of the logarithms of eight lives. The cell as fitted has half the weight, and the others differ by
    the routine's spread and by the uncertainty of the fit. The first gets more if it would otherwise do no
    better than under a constant current. The cell's limits and the routine's reserve are kept at the corners
    of the spread, at five ages.

    The first call for a form of cell compiles for a minute or two.

    Args:
        cell: The new `Cell`.
        routine: The `Routine`; by default `Routine()`.
        free_target: Whether to choose how full to charge too, in place of the routine's target.
        leave: With `free_target`, the least SOC that the hardest day's use must leave.
        progress: Called with the share of the work that is done, from 0 to 1.

    Returns:
        The `Advice`. Its `strategy` is a method for a `LifeStudy`, which shows what it gains.

    Raises:
        InputError: If no target leaves that much, or the cell cannot live the routine to 80% health.

    Example:
        >>> sj.optimise_life(sj.load_cell("lgm50t")).sentence  # doctest: +SKIP
        'Wait until 04:02, then charge ...'
    """
    routine = routine or Routine()
    search = _Descent(cell, routine, _least_target(routine, leave) if free_target else None, progress)
    variables = search.shapes.start(search.best_constant(search.shapes.start, _FITTED_SHARES[0]))
    for fitted in _FITTED_SHARES:
        variables, converged = search.descend(variables, fitted, _PENALTIES[0])
        if search.excess(variables) > 0:
            variables, converged = search.descend(variables, fitted, _PENALTIES[1])
        constant = functools.partial(search.shapes.constant, target=variables.target)
        simple = constant(search.best_constant(constant, fitted=1.0))
        if (gain := search.cost(simple, fitted=1.0) - search.cost(variables, fitted=1.0)) > _CLEAR_GAIN:
            break
    variables = variables if gain > 0 else simple
    progress(1.0)
    return Advice(
        routine=routine,
        strategy=on_host(search.shapes.strategy(variables)),
        constant=on_host(search.shapes.strategy(simple)),
        days=float(search.lives(variables).day[0]),
        converged=converged,
        capacity=float(capacity(cell)),
        nominal_capacity=float(cell.nominal_capacity),
    )


def _least_target(routine: Routine, leave: float) -> np.ndarray:
    if not 0 <= leave < 1:
        raise InputError(f"leave={leave} is outside 0 to 1. Give it as a fraction: 10% is 0.1.")
    least = least_target(Calendar.of(routine), 1 + routine.spread.use, leave)
    if least.max() > 1 - SOC_TOLERANCE / 2:
        raise InputError(
            f"To leave {leave:.0%} after the hardest day, a cell at 80% health would have to start at "
            f"{least.max():.0%}. Leave less, or lower the use."
        )
    return least


class _Descent:
    """Costs are in percent of life. `fitted` is the first life's weight, and the others share the rest."""

    def __init__(
        self, cell: Cell, routine: Routine, least_target: np.ndarray | None, progress: Callable[[float], None]
    ) -> None:
        calendar, spread = Calendar.of(routine), routine.spread
        self.shapes, self._progress, self._done = Shapes(calendar, least_target), progress, 0
        self._fixed = on_device((anonymous(cell), calendar))
        warmer, use = _CORNERS * [[spread.temperature_k], [spread.use]]
        self._corners = on_device(Member(warmer, 1 + use, {}, {}))
        # Two points at ±1/√3 give the mean over a uniform spread, to third order.
        warmer, use = (np.append(0.0, np.resize(each, _LIVES - 1)) / np.sqrt(3) for each in (warmer, use))
        own, draws = parameters(cell), ageing_draws(cell)
        laws = {path: np.append(own[path], np.resize(each, _LIVES - 1)) for path, each in draws.items()}
        members = Member(warmer, 1 + use, {}, laws)
        self._members = [on_device(jax.tree.map(itemgetter(index), members)) for index in range(_LIVES)]
        self._strategy = jax.jit(self.shapes.strategy)
        self._chain = jax.jit(jax.value_and_grad(self._linearised))

        gentle = self._strategy(self.shapes.start(1.0))
        new = jax.eval_shape(unworn, self._fixed[0])
        self._wear = on_device(jax.tree.map(lambda leaf: np.zeros((_LIVES, *leaf.shape)), new))
        progress(0.0)
        with in_background(lambda: _excess(gentle, *self._fixed, self._corners, self._wear), self._tick):
            _life(gentle, *self._fixed, self._members[0])
        lives = self.lives(self.shapes.start(1.0))
        if lives.failed.any() or not lives.reached.all():
            raise InputError(
                "The cell does not age to 80% health, so it has no life to optimise. Check its mechanisms."
            )
        if lives.faulted.any():
            raise InputError(
                "The cell leaves its model's range in this routine. Allow more time, or use less."
            )
        self._wear = on_device(lives.wear)

    def lives(self, variables: Variables) -> Stretch:
        return self._each_life(self._strategy(variables), _LIVES)[0][1]

    def excess(self, variables: Variables) -> float:
        return float(_excess(self._strategy(variables), *self._fixed, self._corners, self._wear)[0])

    def cost(self, variables: Variables, fitted: float) -> float:
        return self._cost_and_slopes(variables, fitted, _PENALTIES[1])[0]

    def best_constant(self, shape: Callable[[float], Variables], fitted: float) -> float:
        """The share of the night. Shorter ones are tried until two in a row are worse."""
        costs: list[float] = []
        for share in _CONSTANT_SHARES:
            costs.append(self.cost(shape(share), fitted))
            if len(costs) - np.argmin(costs) > 2:
                break
        return float(_CONSTANT_SHARES[np.argmin(costs)])

    def descend(self, start: Variables, fitted: float, penalty: float) -> tuple[Variables, bool]:
        """The best that was met, and whether the gains had stopped."""
        from scipy.optimize import minimize

        self._wear = on_device(self.lives(start).wear)
        flat, unravel = ravel_pytree(on_device(start))
        bounds = np.stack([ravel_pytree(each)[0] for each in self.shapes.bounds], axis=1)
        tried: list[tuple[float, np.ndarray, np.ndarray]] = []  # the cost, the point and the gradient

        def variables_at(point: np.ndarray) -> Variables:
            return on_host(unravel(jnp.asarray(point, flat.dtype)))

        def cost(scaled: np.ndarray, unit: float) -> tuple[float, np.ndarray]:
            value, slopes = self._cost_and_slopes(variables_at(unit * scaled), fitted, penalty)
            tried.append((value, unit * scaled, np.asarray(ravel_pytree(slopes)[0], float)))
            return value - tried[0][0], unit * tried[-1][2]

        def has_stalled() -> bool:
            least = np.minimum.accumulate([each[0] for each in tried])
            return len(least) > _PATIENCE and least[-_PATIENCE] - least[-1] < _LEAST_GAIN

        def check(_: np.ndarray) -> None:
            if has_stalled():
                raise StopIteration

        # L-BFGS-B gives up where a line search meets a limit's wall, so it starts again from the best point.
        cost(np.asarray(flat, float), 1.0)
        while len(tried) < _EVALUATIONS and not has_stalled():
            _, point, slopes = min(tried, key=itemgetter(0))
            unit = np.sqrt(_FIRST_STEP / max(np.abs(slopes).max(), 1e-6))
            options = {"maxfun": _EVALUATIONS - len(tried), "ftol": 1e-6, "maxls": 6, "maxcor": 30}
            minimize(
                cost,
                point / unit,
                (unit,),
                "L-BFGS-B",
                True,
                bounds=bounds / unit,
                options=options,
                callback=check,
            )
        return variables_at(min(tried, key=itemgetter(0))[1]), has_stalled()

    def _each_life(self, strategy: Strategy, count: int) -> Any:
        def live_one(member: Member) -> Any:
            return on_host(_life(strategy, *self._fixed, member))

        jobs = (functools.partial(live_one, member) for member in self._members[:count])
        with in_background(*jobs, threads=usable_cores()) as lives:
            return jax.tree.map(lambda *each: np.stack(each), *(each.result() for each in lives))

    def _cost_and_slopes(
        self, variables: Variables, fitted: float, penalty: float
    ) -> tuple[float, Variables]:
        weights = np.trim_zeros(np.append(fitted, np.full(_LIVES - 1, (1 - fitted) / (_LIVES - 1))))
        strategy = self._strategy(variables)
        (losses, lives), by_life = self._each_life(strategy, len(weights))
        excess, by_excess = on_host(_excess(strategy, *self._fixed, self._corners, self._wear))
        slopes = jax.tree.map(
            lambda life, past: np.nan_to_num(np.tensordot(weights, life, 1) + penalty * past),
            by_life,
            by_excess,
        )
        roughness, chained = self._chain(variables, slopes)
        is_valid = (
            np.isfinite(excess) and np.isfinite(losses).all() and not (lives.faulted | lives.failed).any()
        )
        self._tick()
        cost = weights @ losses + penalty * excess + roughness if is_valid else _OUT_OF_RANGE
        return float(cost), chained

    def _linearised(self, variables: Variables, slopes: Strategy) -> jax.Array:
        """The roughness, with the gradient of the whole cost."""
        products = jax.tree.map(jnp.vdot, self.shapes.strategy(variables), slopes)
        along = sum(jax.tree.leaves(products))
        return self.shapes.roughness(variables) + (along - jax.lax.stop_gradient(along))

    def _tick(self) -> None:
        self._done += 1
        self._progress(0.3 if self._done == 1 else 1 - 0.4 * np.exp(-self._done / _EVALUATIONS))


# Under `vmap` these two would compile for three times as long, so their cases run one after another.
@jax.jit
@functools.partial(jax.value_and_grad, has_aux=True)
def _life(strategy: Strategy, cell: Cell, calendar: Calendar, member: Member) -> tuple[jax.Array, Stretch]:
    life = whole_life(Living(cell, calendar, strategy, member))
    return -100 * jnp.log(life.day), life


@jax.jit
@jax.value_and_grad
def _excess(strategy: Strategy, cell: Cell, calendar: Calendar, corners: Member, final: Wear) -> jax.Array:
    """How far the steps that charge come too near a limit: about half the sum of the squares."""

    def of(case: tuple[Any, Any, Any]) -> jax.Array:
        corner, share, kind = case
        member, wear = jax.tree.map(lambda each: each[corner], (corners, final))
        age = Age.of(cell, jax.tree.map(lambda each: share * each, wear))
        day = live(cell, calendar, kind, member, age, strategy.schedule(calendar, kind, age.health))
        margins = scaled(day.on_charge)
        past = (jnp.maximum(clear - getattr(margins, name), 0.0) for name, clear in _CLEARANCES.items())
        return jnp.sum((day.currents > 0) * sum(each**2 / (1 + jnp.sqrt(1 + each**2)) for each in past))

    cases = np.meshgrid(np.arange(len(corners.use)), _CHECKED_AT, np.arange(len(calendar.frequency)))
    return jax.lax.map(of, tuple(each.ravel() for each in cases)).sum()
