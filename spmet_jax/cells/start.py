"""The default start of a charge."""

import warnings

from spmet_jax.cells.window import in_numpy, stoichiometries_at
from spmet_jax.errors import ModelWarning
from spmet_jax.physics.cell import Cell
from spmet_jax.quantities import Start

_USUAL_VOLTAGE = 3.3  # V
_NEARLY_EMPTY = 0.1
_MOST_AT_USUAL_VOLTAGE = 0.25  # of SOC
_FULL = 0.99


def default_start(cell: Cell, target_soc: float = 1.0) -> Start:
    """The initial SOC of the cell's file; else 3.3 V, where that is nearly empty; else 10%.

    A file that starts full is passed over in silence: that is BPX's convention, and says nothing of a charge.
    Any other that does not start below `target_soc` is passed over with a `ModelWarning`.
    """
    given = cell.provenance.initial_soc
    if given is None or given >= _FULL:
        return _nearly_empty(cell)
    if given < target_soc:
        return Start(soc=given)
    warnings.warn(
        f"The cell's initial state of charge, {given:.0%}, is not used, as it is not below the target of "
        f"{target_soc:.0%}. The charge starts nearly empty; choose another start with --start.",
        ModelWarning,
        stacklevel=2,
    )
    return _nearly_empty(cell)


def _nearly_empty(cell: Cell) -> Start:
    plain = in_numpy(cell)
    (empty, usual, full), _ = stoichiometries_at(
        plain, [plain.empty_voltage, _USUAL_VOLTAGE, plain.full_voltage]
    )
    suits = plain.empty_voltage <= _USUAL_VOLTAGE and usual - empty < _MOST_AT_USUAL_VOLTAGE * (full - empty)
    return Start(voltage=_USUAL_VOLTAGE) if suits else Start(soc=_NEARLY_EMPTY)
