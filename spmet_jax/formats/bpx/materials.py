"""The electrodes and the electrolyte of a BPX file."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from spmet_jax.cells.lumped import rest_stoichiometries
from spmet_jax.errors import InputError
from spmet_jax.formats.bpx import curves, fields
from spmet_jax.formats.bpx.conditioning import fit_for_float32
from spmet_jax.formats.bpx.hysteresis import read_hysteresis, write_hysteresis
from spmet_jax.formats.bpx.wrong_units import likely_fix
from spmet_jax.physics.cell import Electrode, Electrolyte, Material
from spmet_jax.physics.constants import FARADAY, ROOM_TEMPERATURE
from spmet_jax.physics.curves import Correction, Curve, sampled

Section = Mapping[str, Any]


def read_electrode(side: str, section: Section, ours: Section, salt: float, notes: list[str]) -> Electrode:
    """Read an electrode from its section. The conductivity there is already the effective one."""
    where = fields.ELECTRODES[side]
    first, *second = (
        _read_material(place, name, own, ours, salt, notes)
        for place, (name, own) in zip((side, f"{side}.blend"), _sections(section).items(), strict=False)
    )
    return Electrode(
        **fields.read_all(fields.ELECTRODE, section, where),
        **{field.name: getattr(first, field.name) for field in dataclasses.fields(first)},
        film_resistance=fields.FILM_RESISTANCE[side].read(ours, fields.OURS),
        blend=second[0] if second else None,
    )


def _sections(electrode: Section) -> Mapping[str, Section]:
    """Each material's section, by its name."""
    return electrode.get(fields.PARTICLE, {"": electrode})


def _read_material(
    place: str, name: str, section: Section, ours: Section, salt: float, notes: list[str]
) -> Material:
    """Read a material, with ε_s = a R / 3, and k = F k_BPX / (c_max √c_e0)."""
    where = fields.ELECTRODES[place.partition(".")[0]] + f" ({name[:60]})" * bool(name)
    plain = fields.read_all(fields.MATERIAL, section, where)
    active_fraction = fields.SURFACE_PER_VOLUME.read(section, where) * plain["particle_radius"] / 3
    if not (1e-5 if name else 0.001) < active_fraction <= 1:
        raise InputError(
            f"{where}: its surface area per volume and particle radius give an active material fraction of "
            f"{active_fraction:.3g}. Check the units of {fields.SURFACE_PER_VOLUME.key!r} and "
            f"'Particle radius [m]', which is {plain['particle_radius']:.3g}."
        )
    in_use = np.linspace(*_limits_of(section, where), 101)[1:-1]
    ocp, hysteresis = read_hysteresis(place, section, ours, where, notes)
    _check_range(ocp, fields.OCP, where, in_use, -1, 10)
    entropic = None
    if section.get(fields.ENTROPIC_CHANGE, 0) != 0:
        entropic = _checked(section, fields.ENTROPIC_CHANGE, where, in_use, -1, 1)
    if fields.VERSION.key not in ours:
        ocp, entropic = curves.extended(ocp), entropic and curves.extended(entropic)

    diffusivity = _checked(section, fields.DIFFUSIVITY, where, in_use, 1e-25, 1e-3)
    values = sampled(diffusivity, np.linspace(0, 1, 101))
    scale = fields.DIFFUSIVITY_SCALE[place].read(ours, fields.OURS, float(sampled(diffusivity, in_use)[49]))
    is_constant = np.ptp(values) == 0 and fields.DIFFUSIVITY_SCALE[place].key not in ours
    shape, order = fields.REACTION_SHAPE[place], fields.SALT_ORDER[place]
    return Material(
        name=name,
        **plain,
        active_fraction=active_fraction,
        ocp=fit_for_float32(ocp),
        entropic_change=entropic,
        diffusivity=scale,
        diffusivity_shape=None if is_constant else curves.unscaled(diffusivity, scale),
        reaction_rate=FARADAY
        * fields.REACTION_RATE.read(section, where)
        / (plain["max_concentration"] * salt**0.5),
        reaction_shape=_checked(ours, shape, fields.OURS, in_use, 1e-9, 1e9) if shape in ours else None,
        reaction_salt_order=order.read(ours, fields.OURS) if order.key in ours else None,
        hysteresis=hysteresis,
    )


def write_electrode(electrode: Any, limits: np.ndarray, salt: float) -> dict[str, Any]:
    """An electrode's BPX section. `limits` are the whole electrode's stoichiometries at SOC 0 and 1."""
    parts = zip(electrode.materials, rest_stoichiometries(electrode, limits), strict=True)
    own = {material.name: _write_material(material, ends.tolist(), salt) for material, ends in parts}
    inside = own[electrode.name] if electrode.blend is None else {fields.PARTICLE: own}
    return fields.write_all(fields.ELECTRODE, electrode) | inside


def _write_material(material: Any, limits: list[float], salt: float) -> dict[str, Any]:
    diffusivity, shape = material.diffusivity, material.diffusivity_shape
    entropic = material.entropic_change
    return fields.write_all(fields.MATERIAL, material) | {
        fields.SURFACE_PER_VOLUME.key: 3 * material.active_fraction / material.particle_radius,
        fields.REACTION_RATE.key: material.reaction_rate * material.max_concentration * salt**0.5 / FARADAY,
        fields.MIN_STOICHIOMETRY.key: max(min(limits), 0.0),
        fields.MAX_STOICHIOMETRY.key: min(max(limits), 1.0),
        fields.DIFFUSIVITY: diffusivity
        if shape is None
        else curves.write_curve(curves.scaled(shape, diffusivity)),
        fields.OCP: curves.write_curve(material.ocp),
        **write_hysteresis(material),
        fields.ENTROPIC_CHANGE: 0.0 if entropic is None else curves.write_curve(entropic),
    }


def write_extras(side: str, electrode: Any) -> dict[str, Any]:
    """The electrode's parameters for which BPX has no field."""
    ours = {fields.FILM_RESISTANCE[side].key: electrode.film_resistance}
    for place, material in zip((side, f"{side}.blend"), electrode.materials, strict=False):
        if material.diffusivity_shape is not None:
            ours[fields.DIFFUSIVITY_SCALE[place].key] = material.diffusivity
        if material.reaction_shape is not None:
            ours[fields.REACTION_SHAPE[place]] = curves.write_curve(material.reaction_shape)
        if material.reaction_salt_order is not None:
            ours[fields.SALT_ORDER[place].key] = material.reaction_salt_order
        if material.hysteresis is not None:
            ours[fields.HALF_GAP[place]] = curves.write_curve(material.hysteresis.half_gap)
            ours[fields.GAP_SCALE[place].key] = material.hysteresis.scale
            if (rate := material.hysteresis.delithiation_decay_rate) is not None:
                ours[fields.DELITHIATION_DECAY[place].key] = rate
    return ours


def read_electrolyte(section: Section, ours: Section, salt: float) -> Electrolyte:
    near_rest = salt * np.linspace(0.5, 1.5, 11)
    scales = fields.read_all(fields.ELECTROLYTE_SCALES, ours, fields.OURS)
    diffusivity = _checked(section, fields.DIFFUSIVITY, "Electrolyte", near_rest, 1e-16, 1e-3)
    conductivity = _checked(section, fields.CONDUCTIVITY, "Electrolyte", near_rest, 1e-6, 1e4)
    activity = {
        attribute: _checked(ours, key, fields.OURS, near_rest, -100, 100)
        for attribute, key in fields.THERMODYNAMIC_CURVES.items()
        if key in ours
    }
    return Electrolyte(
        **fields.read_all(fields.ELECTROLYTE, section, "Electrolyte"),
        **scales,
        **activity,  # type: ignore[arg-type]
        corrections={
            name: _read_correction(ours[key], key, near_rest)
            for name, key in fields.CORRECTIONS.items()
            if key in ours
        },
        concentration=salt,
        diffusivity=curves.unscaled(diffusivity, scales["diffusivity_scale"]),
        conductivity=curves.unscaled(conductivity, scales["conductivity_scale"]),
    )


def write_electrolyte(electrolyte: Any) -> dict[str, Any]:
    diffusivity = curves.scaled(electrolyte.diffusivity, electrolyte.diffusivity_scale)
    conductivity = curves.scaled(electrolyte.conductivity, electrolyte.conductivity_scale)
    return fields.write_all(fields.ELECTROLYTE, electrolyte) | {
        fields.DIFFUSIVITY: curves.write_curve(diffusivity),
        fields.CONDUCTIVITY: curves.write_curve(conductivity),
    }


def write_correction(correction: Correction) -> dict[str, str]:
    """Write a correction as a description, which BPX's parser passes over: its expressions have no T."""
    return {"description": correction.text}


def _read_correction(entry: Any, key: str, near_rest: np.ndarray) -> Correction:
    if not isinstance(entry, dict) or not isinstance(entry.get("description"), str):
        raise InputError(f'{key!r} must be {{"description": "a formula in x and T"}}.')
    correction = Correction(entry["description"])
    with np.errstate(all="ignore"):
        values = np.asarray(correction(near_rest, np.float64(ROOM_TEMPERATURE), np))
    if not np.all((values > 1e-3) & (values < 1e3)):
        raise InputError(f"{key!r} is a factor, and near rest it must be between 0.001 and 1000.")
    return correction


def stoichiometry_limits(electrode: Electrode, section: Section, where: str) -> tuple[float, float]:
    """The stoichiometry limits of the whole electrode."""
    ends = np.array([_limits_of(own, where) for own in _sections(section).values()])
    low, high = (np.array(electrode.shares) @ ends).tolist()
    return low, high


def _limits_of(section: Section, where: str) -> tuple[float, float]:
    low, high = fields.MIN_STOICHIOMETRY.read(section, where), fields.MAX_STOICHIOMETRY.read(section, where)
    if low >= high:
        raise InputError(
            f"{where}: its minimum stoichiometry, {low:g}, must be below its maximum, {high:g}. Swap them."
        )
    return low, high


def _checked(section: Section, key: str, where: str, x: np.ndarray, low: float, high: float) -> Curve:
    curve = curves.read_curve(section[key], f"{where}, {key!r}")
    _check_range(curve, key, where, x, low, high)
    return curve


def _check_range(curve: Curve, key: str, where: str, x: np.ndarray, low: float, high: float) -> None:
    values = sampled(curve, x)
    if (outside := ~((low <= values) & (values <= high))).any():
        # The whole curve must fit the other unit, so that is judged where it is largest.
        largest = float(values[np.argmax(np.abs(values))])
        is_scaled = not low <= largest <= high
        fix = likely_fix(key, largest, low, high) if is_scaled else "Check its sign and its unit."
        at = np.argmax(np.abs(values)) if is_scaled else np.argmax(outside)
        raise InputError(
            f"{where}, {key!r} is {values[at]:.3g} at x = {x[at]:.4g}, outside {low:g} to {high:g}. {fix}"
        )
