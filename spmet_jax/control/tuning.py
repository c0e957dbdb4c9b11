"""Every constant of the estimating charger. They are part of the task, so a policy file stores them."""

from typing import Annotated

from pydantic import Field

from spmet_jax.settings import Settings

Amount = Annotated[float, Field(ge=0)]
Positive = Annotated[float, Field(gt=0)]


class EstimatorTuning(Settings):
    hypotheses: Annotated[int, Field(ge=1, le=64)] = 16  # Kalman filters, each for a cluster of cells
    model_error_v: Positive = 0.0008  # at rest
    model_error_share: Amount = 0.005  # of the overpotential
    model_error_time_s: Positive = 60.0  # over which that error persists,
    model_error_span_soc: Positive = 0.004  # and for longer while the charge
    model_error_span_v: Positive = 0.002  # and the voltage move by less than these
    gate: Positive = 1.5  # standard deviations, past which a surprise counts for less
    forgetting: Amount = 0.001  # share of the prior's variance that a full charge adds back
    no_charge: Amount = 5e-4  # of the capacity; until this much is in, the cell may still be relaxing
    start_drift: Amount = 0.01  # by which its charge may then seem to move between corrections
    temperature_averaging_s: Positive = 20.0
    voltage_averaging_s: Positive = 15.0
    earlier_weight: Annotated[float, Field(ge=0, lt=1)] = 0.8  # the chance that it is the same cell
    earlier_drift: Positive = 0.05  # its change since, as a share of the spread over all cells


class Margins(Settings):
    """How far a forecast keeps from the limits."""

    anode_caution: Amount = 2.5  # standard deviations towards a fuller anode, which has a long tail
    caution: Amount = 2.0  # then towards a lower face potential, and more resistance
    plating_v: Amount
    voltage_v: Amount
    temperature_k: Amount
    least_salt: Annotated[float, Field(ge=0, lt=1)]  # share left at the anode's collector
    temperature_foresight_s: Amount = 30.0
    second_trial: Annotated[float, Field(gt=0, lt=1)] = 0.9  # of the first, for the secant
    growth: Annotated[float, Field(gt=1)] = 1.5  # the most by which one step trusts a current to rise,
    growth_share: Amount = 0.05  # and this much of the current limit more
    lean: Annotated[float, Field(ge=0, lt=1)] = 0.3  # share of a secant step that is held back


class FilterTuning(Margins):
    plating_v: Amount = 0.0
    voltage_v: Amount = 0.009
    temperature_k: Amount = 1.5
    least_salt: Annotated[float, Field(ge=0, lt=1)] = 0.08
    least_guess: Positive = 0.005  # of the current limit; below it, float32 cannot tell two trials apart


class ScheduleTuning(Margins):
    plating_v: Amount = 0.001
    voltage_v: Amount = 0.012
    temperature_k: Amount = 2.0
    least_salt: Annotated[float, Field(ge=0, lt=1)] = 0.1
    nodes: Annotated[int, Field(ge=4, le=256)] = 16  # of the forecast, from now to a full cell
    warm_up: Annotated[int, Field(ge=0, le=64)] = 3  # secant steps for the first node, which has no neighbour
    slowest_c_rate: Positive = 0.18  # counted on even where the cautious cell takes nothing
    reserve: Amount = 0.1  # share added to the forecast's time
    floor_checks: Annotated[int, Field(ge=1, le=64)] = 2  # in a decision; more make the floor overreact
    ramp: Positive = 0.3  # with less than this share of the time to spare, a current falls only gradually
    shortfall: Amount = 0.003  # of SOC, that the floor lets pass: an estimate moves by about this much
    soc_caution: Amount = 1.0  # standard deviations of SOC for which it leaves time
    gauge_lead: Amount = 0.3  # decisions by which it finishes early on a gauge, whose scale it does not know
    gauge_reserve: Amount = 0.2  # and share of the time, as it must then end on target and not just near
    steady_multiple: Positive = 4.0  # the most an action asks for, over the current that finishes on time
    overreach: Annotated[float, Field(ge=1)] = 1.15  # and over the forecast's current


class WatchdogTuning(Settings):
    voltage_slack_v: Amount = 0.1  # outside the cell's limits
    temperature_slack_k: Amount = 3.0
    voltage_surprise_v: Positive = 0.5  # from the model's
    temperature_jump_k: Positive = 5.0  # in one step
    current_share: Amount = 0.2  # by which a reading may differ from the command
    current_c_rate: Positive = 0.02
    current_strikes: Annotated[int, Field(ge=1)] = 3
    still_voltage_v: Positive = 0.004  # a reading within this band has not moved
    still_temperature_k: Positive = 0.5
    expected_voltage_v: Positive = 0.04  # and is stuck if the model has moved by this much meanwhile
    expected_temperature_k: Positive = 3.0
    frozen_temperature_k: Positive = 0.6  # the same, for a reading that has not changed at all
    cooling_share: Amount = 0.3  # and this much of the cell's warmth, as its cooling is not known


class Tuning(Settings):
    beat_s: Annotated[float, Field(ge=5, le=3600)] = (
        30.0  # between corrections; a decision lasts a whole number
    )
    estimator: EstimatorTuning = EstimatorTuning()
    schedule: ScheduleTuning = ScheduleTuning()
    filter: FilterTuning = FilterTuning()
    watchdog: WatchdogTuning = WatchdogTuning()
