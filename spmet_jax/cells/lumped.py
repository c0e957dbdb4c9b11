"""A blend at rest as tables, in NumPy and double precision; and a cell with one material in its place."""

import dataclasses
from typing import NamedTuple

import numpy as np

from spmet_jax.physics.cell import Cell, Electrode, Material
from spmet_jax.physics.curves import Table, sampled

_FINE = np.sin(np.linspace(0.001, np.pi / 2 - 0.001, 4001)) ** 2
_COARSE = np.sin(np.linspace(0, np.pi / 2, 257)) ** 2


class RestCurve(NamedTuple):
    whole: np.ndarray  # the electrode's stoichiometry, rising
    potential: np.ndarray  # V
    last: np.ndarray  # the last material's stoichiometry


def rest_curve(electrode: Electrode, branch: float = 0.0) -> RestCurve:
    """An electrode's OCP at the reference temperature.

    `branch` is −1 for lithiation and 1 for delithiation.
    """
    own = [_falling(material, branch) for material in electrode.materials]
    potential = np.unique(np.concatenate(own))[::-1]
    parts = [np.interp(-potential, -each, _FINE) for each in own]
    whole = sum(float(share) * x for share, x in zip(electrode.shares, parts, strict=True))
    return RestCurve(np.asarray(whole), potential, parts[-1])


def rest_potential(electrode: Electrode, whole: np.ndarray) -> np.ndarray:
    if electrode.blend is None:
        return sampled(electrode.ocp, whole)
    curve = rest_curve(electrode)
    return np.interp(whole, curve.whole, curve.potential)


def rest_stoichiometries(electrode: Electrode, whole: np.ndarray) -> list[np.ndarray]:
    """Each material's stoichiometry at rest, from the whole electrode's."""
    if electrode.blend is None:
        return [whole]
    curve, (share, other) = rest_curve(electrode), electrode.shares
    second = np.interp(whole, curve.whole, curve.last)
    return [(whole - other * second) / share, second]


def lumped(cell: Cell) -> Cell:
    """The cell on its branch for charging, with one material in each electrode and no hysteresis.

    That material has the electrode's capacity and its rest potential, and the first material's surface.
    Laws for one material of a blend are left out.
    """

    def of(electrode: Electrode, branch: float) -> Electrode:
        if not electrode.is_composite:
            return electrode
        curve, share = rest_curve(electrode, branch), electrode.shares[0]
        ocp = Table(_COARSE, np.interp(_COARSE, curve.whole, curve.potential))  # type: ignore[arg-type]
        exchanges = [
            area * each.reaction_rate * each.max_concentration
            for area, each in zip(electrode.surface_areas(cell.area), electrode.materials, strict=True)
        ]
        return dataclasses.replace(
            electrode,
            ocp=ocp,
            max_concentration=electrode.max_concentration / share,
            reaction_rate=electrode.reaction_rate * share * sum(exchanges) / exchanges[0],
            blend=None,
            hysteresis=None,
        )

    if not cell.is_composite:
        return cell
    mechanisms = {name: law for name, law in cell.mechanisms.items() if not getattr(law, "material", "")}
    return dataclasses.replace(
        cell, anode=of(cell.anode, -1.0), cathode=of(cell.cathode, 1.0), mechanisms=mechanisms
    )


def _falling(material: Material, branch: float) -> np.ndarray:
    """A material's OCP on `_FINE`, made strictly monotonic so that it can be inverted."""
    potential = sampled(material.ocp, _FINE)
    if (hysteresis := material.hysteresis) is not None:
        potential = potential + branch * float(hysteresis.scale) * sampled(hysteresis.half_gap, _FINE)
    return np.minimum.accumulate(potential) - 1e-9 * _FINE
