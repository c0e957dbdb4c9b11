"""A material's two branches in a file, as an OCP between them and half their gap."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from spmet_jax.errors import InputError
from spmet_jax.formats.bpx import curves, fields
from spmet_jax.formats.bpx.conditioning import fit_for_float32
from spmet_jax.physics.cell import Hysteresis
from spmet_jax.physics.curves import Curve, Expression, Table, sampled

_GRID = np.sin(np.linspace(0.001, np.pi / 2 - 0.001, 2001)) ** 2
_SAME = 1e-9  # V
_NOTICEABLE = 0.005  # V, on average over the stoichiometry


def adopt_user_defined(sections: dict[str, Any]) -> None:
    """Move branches that stand under PyBaMM's names in the user-defined section to their materials."""
    shared = sections.get("User-defined", {})
    for electrode in fields.ELECTRODES.values():
        materials = list(sections[electrode].get(fields.PARTICLE, {}).values()) or [sections[electrode]]
        for phase, material in zip(fields.PHASES if len(materials) > 1 else [""], materials, strict=True):
            for key, branch in zip(fields.BRANCHES, ("lithiation", "delithiation"), strict=True):
                wanted = f"{phase}{electrode} {branch} OCP [V]".lower()
                for given in [name for name in shared if " ".join(name.split()).lower() == wanted]:
                    if key not in material:
                        material[key] = shared.pop(given)


def read_hysteresis(
    place: str, section: Mapping[str, Any], ours: Mapping[str, Any], where: str, notes: list[str]
) -> tuple[Curve, Hysteresis | None]:
    """The OCP midway between the branches, if there are two, and otherwise the file's own."""
    own = curves.read_curve(section[fields.OCP], f"{where}, {fields.OCP!r}")
    given = [key for key in fields.BRANCHES if key in section]
    if len(given) < 2:
        if given and isinstance(section[fields.OCP], int | float):
            raise InputError(f"{where} has {given[0]!r}, but neither the other branch nor an OCP. Add one.")
        if given:
            notes.append(f"Hysteresis is not modelled: {where} has {given[0]!r}, and not the other branch.")
        return own, None
    lower, upper = (curves.read_curve(section[key], f"{where}, {key!r}") for key in fields.BRANCHES)
    rate = fields.DECAY_RATE.read(section, where)
    if fields.DECAY_RATE.key not in section:
        notes.append(
            f"{where} has no {fields.DECAY_RATE.key!r}. At {rate:g}, it changes branch almost at once."
        )
    second = fields.DELITHIATION_DECAY[place]
    back = second.read(ours, fields.OURS) if second.key in ours else None
    if (key := fields.HALF_GAP[place]) in ours:
        scale = fields.GAP_SCALE[place].read(ours, fields.OURS)
        saved = Hysteresis(curves.read_curve(ours[key], key), rate, scale, back)
        pairs = zip(branches(own, saved), (lower, upper), strict=True)
        if all(np.allclose(sampled(a, _GRID), sampled(b, _GRID), 0, _SAME) for a, b in pairs):
            return own, saved
    lower, upper = (fit_for_float32(curves.extended(each)) for each in (lower, upper))
    middle, half_gap = _combined(0.5, upper, 0.5, lower), _combined(0.5, upper, -0.5, lower)
    x = np.linspace(0.01, 0.99, 99)
    if not np.all(np.abs(sampled(half_gap, x)) < 1):
        raise InputError(f"{where}: its branches are not finite, or over 2 V apart. Check their units.")
    if np.mean(sampled(half_gap, x)) < 0:
        notes.append(f"{where} lithiates above the potential at which it delithiates. Are the two swapped?")
    if np.ptp(sampled(own, x)) and np.mean(np.abs(sampled(own, x) - sampled(middle, x))) > _NOTICEABLE:
        notes.append(f"{where}: the mean of its two branches is used, which differs from {fields.OCP!r}.")
    return middle, Hysteresis(half_gap, rate, delithiation_decay_rate=back)


def write_hysteresis(material: Any) -> dict[str, Any]:
    if material.hysteresis is None:
        return {}
    both = map(curves.write_curve, branches(material.ocp, material.hysteresis))
    return dict(zip(fields.BRANCHES, both, strict=True)) | {
        fields.DECAY_RATE.key: material.hysteresis.decay_rate
    }


def branches(ocp: Curve, hysteresis: Hysteresis) -> tuple[Curve, Curve]:
    """The OCP curves for lithiation and for delithiation."""
    scale = float(hysteresis.scale)
    return _combined(1.0, ocp, -scale, hysteresis.half_gap), _combined(1.0, ocp, scale, hysteresis.half_gap)


def _combined(a: float, first: Curve, b: float, second: Curve) -> Curve:
    if isinstance(first, Expression) and isinstance(second, Expression):
        return Expression(f"{a!r} * ({first.text}) {'-' if b < 0 else '+'} {abs(b)!r} * ({second.text})")
    x = np.union1d(*(each.x if isinstance(each, Table) else _GRID for each in (first, second)))
    return Table(x, a * sampled(first, x) + b * sampled(second, x))  # type: ignore[arg-type]
