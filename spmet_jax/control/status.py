"""Why a charger has stopped, or holds back."""

import enum


class _Code(enum.IntEnum):
    @property
    def description(self) -> str:
        return self.name.lower().replace("_", " ")


class SensorFault(_Code):
    """Why a charger has stopped for good."""

    NONE = 0
    VOLTAGE_OUT_OF_RANGE = 1
    TEMPERATURE_OUT_OF_RANGE = 2
    CURRENT_NOT_AS_COMMANDED = 3
    VOLTAGE_IMPLAUSIBLE = 4
    TEMPERATURE_JUMPED = 5
    VOLTAGE_STUCK = 6
    TEMPERATURE_STUCK = 7


class Notice(_Code):
    """Why a charger whose sensors work gives less than it otherwise would."""

    NONE = 0
    TOO_COLD = 1
    TOO_HOT = 2
    UNFAMILIAR_READINGS = 3
    NO_SUPPLY = 4
