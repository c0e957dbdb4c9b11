"""Every constant of the estimating charger. They are part of the task, so a policy file stores them."""

from typing import Annotated

from pydantic import Field

from spmet_jax.settings import Settings

Amount = Annotated[float, Field(ge=0)]
Positive = Annotated[float, Field(gt=0)]


class EstimatorTuning(Settings):
    """The state estimator, a bank of extended Kalman filters."""

    hypotheses: Annotated[int, Field(ge=1, le=64)] = 16
    """The number of filters, each for a cluster of cells."""
    model_error_v: Positive = 0.0008
    """The model's error at rest, in V. Set it to what a fit of your cell leaves."""
    model_error_share: Amount = 0.005
    """Its further error, as a share of the overpotential."""
    model_error_time_s: Positive = 60.0
    """The time over which that error persists, in s."""
    model_error_span_soc: Positive = 0.004
    """It persists for longer while the SOC moves by less than this."""
    model_error_span_v: Positive = 0.002
    """The same for the voltage, in V."""
    gate: Positive = 1.5
    """The standard deviations past which a surprise counts for less."""
    forgetting: Amount = 0.001
    """The share of the prior's variance that a full charge adds back."""
    no_charge: Amount = 5e-4
    """Until this share of the capacity is in, the cell may still be relaxing."""
    start_drift: Amount = 0.01
    """The share of the capacity by which its charge may then seem to move between corrections."""
    temperature_averaging_s: Positive = 20.0
    """The time in which the model's temperature follows the reading, in s."""
    voltage_averaging_s: Positive = 15.0
    """The time over which the model's voltage error is averaged, in s."""
    earlier_weight: Annotated[float, Field(ge=0, lt=1)] = 0.8
    """The chance that an earlier estimate is of the same cell."""
    earlier_drift: Positive = 0.05
    """The cell's change since then, as a share of the spread over all cells."""


class ForecastMargins(Settings):
    """How far a forecast keeps from the limits."""

    anode_caution: Amount = 2.5
    """The standard deviations by which the cell is taken to have a fuller anode than estimated."""
    caution: Amount = 2.0
    """Then those towards a lower anode potential at the separator, and towards more resistance."""
    plating_v: Amount
    """The distance kept above the cell's plating margin, in V."""
    voltage_v: Amount
    """The distance kept below the voltage limit, in V."""
    temperature_k: Amount
    """The distance kept below the temperature limit, in K."""
    least_salt: Annotated[float, Field(ge=0, lt=1)]
    """The share of the salt that must be left at the anode's collector."""
    temperature_foresight_s: Amount = 30.0
    """How far ahead the present warming is projected, in s."""
    second_trial: Annotated[float, Field(gt=0, lt=1)] = 0.9
    """The second current of a secant step, as a share of the first."""
    growth: Annotated[float, Field(gt=1)] = 1.5
    """The greatest factor by which one step trusts the current to rise."""
    growth_share: Amount = 0.05
    """The share of the current limit by which it may rise beyond that."""
    lean: Annotated[float, Field(ge=0, lt=1)] = 0.3
    """The share of a secant step that is held back."""


class FilterTuning(ForecastMargins):
    """The safety filter, which cuts the current back to what a cautious model of the cell can take."""

    plating_v: Amount = 0.0
    voltage_v: Amount = 0.009
    temperature_k: Amount = 1.5
    least_salt: Annotated[float, Field(ge=0, lt=1)] = 0.08
    least_guess: Positive = 0.005
    """The least trial, as a share of the current limit. Below it, float32 cannot tell two apart."""


class ScheduleTuning(ForecastMargins):
    """The forecast of the fastest safe charge, which bounds the currents that the network may choose."""

    plating_v: Amount = 0.001
    voltage_v: Amount = 0.012
    temperature_k: Amount = 2.0
    least_salt: Annotated[float, Field(ge=0, lt=1)] = 0.1
    nodes: Annotated[int, Field(ge=4, le=256)] = 16
    """The forecast's steps, from now to a full cell."""
    warm_up: Annotated[int, Field(ge=0, le=64)] = 3
    """The secant steps for the first of them, which has no neighbour to start from."""
    slowest_c_rate: Positive = 0.18
    """The C-rate that is counted on even where the cautious model takes nothing."""
    reserve: Amount = 0.1
    """The share that is added to the forecast's time."""
    floor_checks: Annotated[int, Field(ge=1, le=64)] = 2
    """The times in a decision at which the target must stay in reach. More make it overreact."""
    ramp: Positive = 0.3
    """With less than this share of the time to spare, a current falls only gradually."""
    shortfall: Amount = 0.003
    """The SOC short of the target that forces no current. An estimate moves by about this much."""
    soc_caution: Amount = 1.0
    """The standard deviations of SOC for which it leaves time."""
    gauge_lead: Amount = 0.3
    """The decisions by which it finishes early on a gauge, whose scale it does not know."""
    gauge_reserve: Amount = 0.2
    """The share of the time that it spares too, as it must then end on target and not just near."""
    steady_multiple: Positive = 4.0
    """The most that an action asks for, over the constant current that finishes on time."""
    overreach: Annotated[float, Field(ge=1)] = 1.15
    """The most that it asks for, over the forecast's current."""


class WatchdogTuning(Settings):
    """The checks that stop a charge when a sensor fails."""

    voltage_slack_v: Amount = 0.1
    """How far a reading may lie outside the cell's limits, in V."""
    temperature_slack_k: Amount = 3.0
    """The same for the temperature, in K."""
    voltage_surprise_v: Positive = 0.5
    """How far a reading may lie from the model's voltage, in V."""
    temperature_jump_k: Positive = 5.0
    """How far the temperature may jump in one step, in K."""
    current_share: Amount = 0.2
    """The share by which a reading may differ from the current that was asked for."""
    current_c_rate: Positive = 0.02
    """The C-rate by which it may differ beyond that."""
    current_strikes: Annotated[int, Field(ge=1)] = 3
    """How many such readings in a row stop the charge."""
    still_voltage_v: Positive = 0.004
    """A voltage within this band has not moved, in V."""
    still_temperature_k: Positive = 0.5
    """The same for the temperature, in K."""
    expected_voltage_v: Positive = 0.04
    """A voltage that has not moved is stuck once the model's has moved by this much, in V."""
    expected_temperature_k: Positive = 3.0
    """The same for the temperature, in K."""
    frozen_temperature_k: Positive = 0.6
    """The same for a temperature whose reading has not changed at all, in K."""
    cooling_share: Amount = 0.3
    """The share of the cell's warming that is added to those two, as its cooling is not known."""


class Tuning(Settings):
    """The constants of the charger, under the `estimated` interface."""

    beat_s: Annotated[float, Field(ge=5, le=3600)] = 30.0
    """The time between the estimator's corrections, in s. A decision lasts a whole number of them."""
    estimator: EstimatorTuning = EstimatorTuning()
    schedule: ScheduleTuning = ScheduleTuning()
    filter: FilterTuning = FilterTuning()
    watchdog: WatchdogTuning = WatchdogTuning()
