"""Where a charge goes beyond the data that its cell was fitted to."""

from spmet_jax.units import ZERO_CELSIUS

_CURRENT_SLACK, _TEMPERATURE_SLACK = 0.02, 2.0  # a share, and kelvins

Range = tuple[float, float] | None


def beyond(currents: Range, temperatures: Range, peak: float, coldest: float, hottest: float) -> str:
    """Describe how a charge goes beyond a fit's data, in words that follow "it".

    The text is empty if the ranges, in A and K, cover the charge or are not known.
    """
    parts = []
    if currents and peak > currents[1] * (1 + _CURRENT_SLACK):
        parts.append(f"charges at up to {peak:.3g} A, but the data only to {currents[1]:.3g} A")
    if temperatures and max(temperatures[0] - coldest, hottest - temperatures[1]) > _TEMPERATURE_SLACK:
        spans = (
            " to ".join(f"{each - ZERO_CELSIUS:z.0f}" for each in ends)
            for ends in ((coldest, hottest), temperatures)
        )
        parts.append("runs at {} °C, but the data at {} °C".format(*spans))
    return ", and ".join(parts)
