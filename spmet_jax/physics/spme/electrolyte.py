"""The electrolyte: ε ∂c/∂t = ∂/∂x (B D(c) ∂c/∂x) ∓ (1 − t₊) I/(F L A), and the potential across it."""

import itertools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp

from spmet_jax.compiler import stored
from spmet_jax.physics import electrolyte
from spmet_jax.physics.chain import Chain
from spmet_jax.physics.constants import FARADAY, Scalar, at_least
from spmet_jax.physics.electrolyte import DEPLETED, MICROMETRE
from spmet_jax.physics.parameters import Layer, Parameters
from spmet_jax.physics.state import MeshValues


class Potential(NamedTuple):
    """A difference of electrolyte potential: offset + resistance · I."""

    offset: Scalar  # V
    resistance: Scalar  # Ω

    def at(self, current: Scalar) -> Scalar:
        return self.offset + self.resistance * current


class Liquid(NamedTuple):
    """What the reactions need to know of the electrolyte."""

    across: Potential  # cathode above anode
    face: Potential  # the anode's separator face above its mean
    anode_log_ratio: Scalar  # mean of ln(c/c_rest)
    cathode_log_ratio: Scalar
    anode_concentration: Scalar  # mol/m³, mean


@jax.jit
def salt_chain(cell: Parameters, profile: MeshValues, temperature: Scalar) -> Chain:
    """The finite volumes, with the diffusivity that the present concentration gives."""
    halves = _half_resistances(cell)
    conductances = tuple(
        stored(
            electrolyte.diffusivity(cell, _concentration(cell, (a + b) / 2), temperature)
            * (1 / (left[1] + right[0]))
        )
        for (a, left), (b, right) in itertools.pairwise(zip(profile, halves, strict=True))
    )
    masses = tuple(
        layer.porosity * layer.thickness / (count * MICROMETRE)
        for layer, count in _layers(cell)
        for _ in range(count)
    )
    return Chain(masses, conductances)


def salt_rates(cell: Parameters, profile: MeshValues, temperature: Scalar, current: Scalar) -> MeshValues:
    """∂c/∂t in each volume. Charging draws salt from the anode and releases it in the cathode."""
    return salt_chain(cell, profile, temperature).rates(
        profile, _migration(cell, profile, temperature, current)
    )


def _migration(cell: Parameters, profile: MeshValues, temperature: Scalar, current: Scalar) -> MeshValues:
    """The anions that each volume gains by migration. They carry the share 1 − t₊ of the ionic current."""
    mesh, molar = cell.mesh, 1 / (FARADAY * cell.area * MICROMETRE)
    shares = (1 / mesh.anode,) * mesh.anode + (0.0,) * mesh.separator + (-1 / mesh.cathode,) * mesh.cathode
    if not electrolyte.transference_varies(cell):
        flow = (1 - cell.electrolyte.transference_number) * molar * current
        return tuple(-flow * share if share else 0.0 for share in shares)
    between = (_concentration(cell, (a + b) / 2) for a, b in itertools.pairwise(profile))
    flows = (
        stored((1 - electrolyte.transference_number(cell, c, temperature)) * share * molar * current)
        for c, share in zip(between, itertools.accumulate(shares), strict=False)
    )
    with_ends: MeshValues = (0.0, *flows, 0.0)
    return tuple(a - b for a, b in itertools.pairwise(with_ends))


def liquid(cell: Parameters, profile: MeshValues, temperature: Scalar) -> Liquid:
    """The electrolyte's potentials and concentrations, as the reactions need them.

    Δφ = I (L₋/3κ₋ + L_s/κ_s + L₊/3κ₊) + ν (mean₊ ln c − mean₋ ln c), with κ and ν at the mean c.
    """
    mesh = cell.mesh
    regions = (profile[: mesh.anode], profile[mesh.anode : -mesh.cathode], profile[-mesh.cathode :])
    means = [_concentration(cell, sum(region[1:], region[0]) / len(region)) for region in regions]
    layers = [layer for layer, _ in _layers(cell)]
    overall = sum(c * layer.thickness for c, layer in zip(means, layers, strict=True)) / sum(
        layer.thickness for layer in layers
    )
    resistivity = electrolyte.resistivity(cell, overall, temperature)
    nu = electrolyte.diffusion_potential(cell, overall, temperature)
    lengths = [layer.thickness / (layer.transport_efficiency * cell.area) for layer in layers]
    anode_log, cathode_log = mean_log_ratios(cell, profile)
    face_log = _log_ratio(cell, _at_interface(cell, profile, mesh.anode))
    if cell.equations.collector_drop:
        across = _between_collectors(cell, profile, temperature, means, lengths)
    else:
        length = lengths[0] / 3 + lengths[1] + lengths[2] / 3
        across = Potential(nu * (cathode_log - anode_log), resistivity * length)
    face = Potential(nu * (face_log - anode_log), resistivity * (lengths[0] / 3))
    return Liquid(across, face, anode_log, cathode_log, means[0])


def mean_log_ratios(cell: Parameters, profile: MeshValues) -> tuple[Scalar, Scalar]:
    """The mean of ln(c/c_rest) in the anode, and in the cathode."""
    mesh = cell.mesh
    return _mean_log_ratio(cell, profile[: mesh.anode]), _mean_log_ratio(cell, profile[-mesh.cathode :])


def _between_collectors(
    cell: Parameters, profile: MeshValues, temperature: Scalar, means: list[Scalar], lengths: list[Scalar]
) -> Potential:
    """The electrolyte's potential difference between the two collectors.

    Δφ = I (L₋/2κ₋ + L_s/κ_s + L₊/2κ₊) + Σ ν Δln c, with κ and ν at each region's mean c.
    """
    faces = (cell.mesh.anode, cell.mesh.anode + cell.mesh.separator)
    edges = (profile[0], *(_at_interface(cell, profile, face) for face in faces), profile[-1])
    logs = [_log_ratio(cell, edge) for edge in edges]
    offset = sum(
        electrolyte.diffusion_potential(cell, c, temperature) * (logs[i + 1] - logs[i])
        for i, c in enumerate(means)
    )
    resistance = sum(
        share * length * electrolyte.resistivity(cell, c, temperature)
        for share, length, c in zip((0.5, 1.0, 0.5), lengths, means, strict=True)
    )
    return Potential(offset, resistance)


def _layers(cell: Parameters) -> tuple[tuple[Layer, int], ...]:
    mesh = cell.mesh
    return (cell.anode, mesh.anode), (cell.separator, mesh.separator), (cell.cathode, mesh.cathode)


def _half_resistances(cell: Parameters) -> list[list[Scalar]]:
    """For each volume, distance over transport efficiency to its left and to its right face."""
    halves = [
        [layer.thickness / (2 * count * MICROMETRE * layer.transport_efficiency)] * 2
        for layer, count in _layers(cell)
        for _ in range(count)
    ]
    # The steady profile in an electrode is a parabola. This factor makes the volumes' means exact for it.
    mesh = cell.mesh
    halves[mesh.anode - 1][1] *= 1 - 1 / (3 * mesh.anode)
    halves[-mesh.cathode][0] *= 1 - 1 / (3 * mesh.cathode)
    return halves


def _at_interface(cell: Parameters, profile: MeshValues, right: int) -> Scalar:
    """The value between volumes `right` − 1 and `right` at which their fluxes agree."""
    halves = _half_resistances(cell)
    share = halves[right - 1][1] / (halves[right - 1][1] + halves[right][0])
    return profile[right - 1] + share * (profile[right] - profile[right - 1])


def _concentration(cell: Parameters, excess: Scalar) -> Scalar:
    rest = cell.electrolyte.concentration
    return at_least(rest + excess, DEPLETED * rest)


def _ratio(cell: Parameters, excess: Scalar) -> Scalar:
    return at_least(1 + excess * (1 / cell.electrolyte.concentration), DEPLETED)


def _log_ratio(cell: Parameters, excess: Scalar) -> Scalar:
    return jnp.log(_ratio(cell, excess))


def _mean_log_ratio(cell: Parameters, region: MeshValues) -> Scalar:
    # One logarithm serves five volumes; a longer product could underflow.
    ratios = [_ratio(cell, excess) for excess in region]
    return sum(jnp.log(math.prod(ratios[i : i + 5])) for i in range(0, len(ratios), 5)) / len(ratios)
