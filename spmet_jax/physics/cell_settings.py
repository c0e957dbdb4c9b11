"""What a cell carries beside its physics: its limits, resolution, forms of equations and origin."""

from dataclasses import dataclass

import equinox as eqx

from spmet_jax.physics.constants import Scalar


class Limits(eqx.Module):
    """The limits that a safe charge keeps to. `simulate` itself runs past them.

    Attributes:
        max_current: On charge, in A.
        min_voltage, max_voltage: In V.
        min_temperature, max_temperature: Of the core, in K.
        plating_margin: The least anode potential, in V against lithium; by default 0.012.
        plating_at_face: Whether that is the potential at the separator, or else the anode's average.
    """

    max_current: Scalar
    min_voltage: Scalar
    max_voltage: Scalar
    min_temperature: Scalar
    max_temperature: Scalar
    plating_margin: Scalar = 0.012
    plating_at_face: bool = eqx.field(static=True, default=True)


@dataclass(frozen=True)
class Mesh:
    """The resolution in space. A `DFN` has its own nodes in the electrodes, and takes the rest from here.

    Attributes:
        anode, separator, cathode: The finite volumes of electrolyte in each.
        modes: Of a particle whose diffusivity is constant.
        shells: Of a particle whose diffusivity varies.
    """

    anode: int = 5
    separator: int = 2
    cathode: int = 5
    modes: int = 6
    shells: int = 16


@dataclass(frozen=True)
class Equations:
    """The two places where Kim, Baek and Han's model and PyBaMM's SPMe differ.

    Attributes:
        collector_drop: True takes the electrolyte's potential between the collectors, as their paper does.
            False takes it between the electrodes' averages, as PyBaMM does.
        bulk_heat: True is the paper's heat, measured from the open-circuit voltage of the mean
            concentrations, which includes the heat of mixing. False measures it from that of the surfaces, as
            PyBaMM does with the heat of mixing switched off.
    """

    collector_drop: bool = False
    bulk_heat: bool = True


@dataclass(frozen=True)
class Provenance:
    """Where the parameters come from and, for a fitted cell, what its data covered.

    Attributes:
        name, description: Text.
        current_range: The least and the most in its logs, in A; or None.
        temperature_range: The same for the can's temperature, in K.
        ageing_draws: From a fit of ageing: for each parameter's path, its fitted value and then its value in
            some equally likely sets.
        initial_soc: At which its file has it start, or None.
        initial_temperature, ambient_temperature: Those of its file, in K; None for the reference temperature.
        fit_spread: From a fit to logs: for each parameter's path, its fitted value, the least and the most
            that it may be, and its row of a square root of the covariance. That is of its logarithm, if the
            least is above 0.
        cycled_current_range, cycled_temperature_range: Those of the cycling tests that its ageing was fitted
            to, in A and K; or None.
        damage_prices: From `with_prices`: for each kind of damage, the share of the nominal capacity in lost
            lithium that shortens life as much as a unit of it does, at each age in the row "capacity".
        run_in_by_age: From the same life: by its path, how far each `Fatigue` has run in at those ages.
        initial_history: The `history` that its file's initial hysteresis states stand for.
    """

    name: str = ""
    description: str = ""
    current_range: tuple[float, float] | None = None
    temperature_range: tuple[float, float] | None = None
    ageing_draws: tuple[tuple[str, tuple[float, ...]], ...] = ()
    initial_soc: float | None = None
    initial_temperature: float | None = None
    ambient_temperature: float | None = None
    fit_spread: tuple[tuple[str, tuple[float, ...]], ...] = ()
    cycled_current_range: tuple[float, float] | None = None
    cycled_temperature_range: tuple[float, float] | None = None
    damage_prices: tuple[tuple[str, tuple[float, ...]], ...] = ()
    run_in_by_age: tuple[tuple[str, tuple[float, ...]], ...] = ()
    initial_history: float = 0.0
