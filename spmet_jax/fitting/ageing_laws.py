"""The laws that a default fit of ageing adds to a cell, and which of their parameters it moves."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

from spmet_jax.physics.cell import Cell
from spmet_jax.physics.mechanisms import (
    AnodeMaterialLoss,
    CrackSEI,
    Fatigue,
    Isolation,
    Mechanism,
    PoreClogging,
    ReversiblePlating,
    SolventDiffusionSEI,
)

_MAY_BE_ZERO = ("activation_energy", "trapped_share")


class Law(NamedTuple):
    start: Mechanism | None  # at about the size that tests of the LG M50 show; None if the cell must bring it
    fitted: tuple[str, ...]


def storage_laws(anode_was_measured: bool) -> dict[str, Law]:
    laws = {
        # Storage cannot tell its diffusivity from these two.
        "sei": Law(None, ("rate_constant", "activation_energy")),
        "solvent_sei": Law(
            SolventDiffusionSEI(diffusivity=1e-21, activation_energy=38e3, barrier=2e-8),
            ("diffusivity", "barrier", "activation_energy"),
        ),
    }
    if anode_was_measured:
        laws["anode_loss"] = Law(
            AnodeMaterialLoss(
                idle_rate=5e-10, lithiated_rate=5e-10, activation_energy=38e3, trapped_share=0.5
            ),
            ("idle_rate", "lithiated_rate", "activation_energy", "trapped_share"),
        )
    return laws


def cycling_laws(cell: Cell, cathode_was_measured: bool) -> dict[str, Law]:
    """The ageing laws that a fit to cycling tests adds.

    The second material of a blended anode is taken to be the one that swells most, as silicon does.
    """
    first, wearing = _first_material(cell), ("rate", "shakedown")
    laws = {
        "anode_fatigue": Law(
            Fatigue(1e-3, 0.1, stress_exponent=1.0, swing_exponent=2.0, material=first), wearing
        ),
        "crack_sei": Law(CrackSEI(3e-4, 10.0, material=first), ("rate", "steepness", "stress_exponent")),
    }
    if cell.anode.blend is not None:
        second = cell.anode.blend.name
        laws["blend_fatigue"] = Law(Fatigue(1e-2, 0.1, material=second), wearing)
        laws["isolation"] = Law(
            Isolation(0.1, 20.0, material=second, rate_exponent=1.0),
            ("rate", "steepness", "lithium_per_capacity", "rate_exponent"),
        )
    if cathode_was_measured:
        laws["cathode_fatigue"] = Law(Fatigue(1e-3, 0.03, electrode="cathode"), wearing)
    return laws


def fast_charging_laws(cell: Cell) -> dict[str, Law]:
    """The ageing law for fast-charging tests.

    It has two parameters, which is all that a table of cycle lives can hold.
    """
    start = CrackSEI(
        3e-5, steepness=0.0, stress_exponent=3.0, material=_first_material(cell), on_discharge=0.0
    )
    return {"charge_cracks": Law(start, ("rate", "stress_exponent"))}


def _first_material(cell: Cell) -> str:
    return "" if cell.anode.blend is None else cell.anode.name


def with_laws(cell: Cell, laws: dict[str, Law]) -> tuple[Cell, list[str]]:
    """The cell with those of `laws` that it lacks, and the paths to fit."""
    mechanisms = {name: law.start for name, law in laws.items() if law.start is not None} | cell.mechanisms
    paths = [
        f"mechanisms.{name}.{field}"
        for name, law in laws.items()
        for field in law.fitted
        if hasattr(own := mechanisms.get(name), field)
        and (getattr(own, field) or field in _MAY_BE_ZERO)  # a term that the user has switched off stays so
    ]
    return dataclasses.replace(cell, mechanisms=mechanisms), paths


def with_named_laws(cell: Cell, paths: Sequence[str]) -> Cell:
    """The cell with each law that it lacks, and that a path such as mechanisms.crack_sei.rate leads into."""
    known = {
        name: law.start
        for name, law in (storage_laws(True) | cycling_laws(cell, True) | fast_charging_laws(cell)).items()
    }
    known |= {"reversible_plating": ReversiblePlating(), "pore_clogging": PoreClogging()}
    added = {
        name: law
        for name, law in known.items()
        if law is not None and any(path.startswith(f"mechanisms.{name}.") for path in paths)
    }
    return dataclasses.replace(cell, mechanisms=added | cell.mechanisms)
