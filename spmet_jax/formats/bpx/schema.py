"""Check a document against the BPX standard, and against what the model can represent.

The `bpx` library runs OCP expressions as Python while it validates. So it is never shown one: it gets a copy
in which every expression is a number, and the expressions themselves go through `Expression`'s whitelist.
"""

import contextlib
import functools
import warnings
from typing import Any

from spmet_jax.errors import InputError
from spmet_jax.formats.bpx import fields

_NEWEST_MAJOR_VERSION = 1
_MAX_DEPTH = 12
_LEGACY_KEYS = ("Initial concentration [mol.m-3]", "Thermal conductivity [W.m-1.K-1]")
_MODELS = ("SPM", "SPMe", "DFN", "Partial")
_NAMED_IN_PYTHON = (
    fields.AGEING,
    fields.DRAWS,
    fields.PRICES,
    fields.RUN_IN,
    fields.MESH,
    fields.EQUATIONS,
    fields.LAST_DIGITS,
)


def validated(document: dict[str, Any]) -> dict[str, Any]:
    """A copy in the layout of BPX 1, with the standard's spelling of every key."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of the library's own deprecations, and of old files
        import bpx

        document = _tidied(document, depth=0)
        _check_outline(document)
        try:
            if bpx.is_legacy_bpx(document):
                document = bpx.convert_v0_to_v1(document)
                del document["State"]["Initial conditions"][fields.INITIAL_SOC.key]  # the library's invention
            _check_supported(document["Parameterisation"])
            inert = document | {"Parameterisation": _without_text(document["Parameterisation"])}
            bpx.parse_bpx_obj(inert, convert_legacy=False)
        except InputError:
            raise
        except (ValueError, TypeError, AttributeError, OverflowError) as error:
            raise InputError(f"It is not valid BPX. {_explain(error)}") from None
    return document


def _check_outline(document: dict[str, Any]) -> None:
    for key in ("Header", "Parameterisation"):
        if not isinstance(document.get(key), dict):
            raise InputError(f"It is not a BPX file: it has no {key!r} section. See https://bpxstandard.com.")
    header = document["Header"]
    if isinstance(version := header.get("BPX"), int | float):
        header["BPX"] = version = f"{version:.1f}" if isinstance(version, float) else f"{version:d}.0"
    major = str(version).partition(".")[0]
    if major.isdecimal() and major not in map(str, range(_NEWEST_MAJOR_VERSION + 1)):
        raise InputError(f"It is BPX {version[:20]}, and only 0.x and 1.x can be read. Upgrade spmet-jax.")
    header["Model"] = {model.lower(): model for model in _MODELS}.get(
        str(header.get("Model")).strip().lower(), header.get("Model")
    )
    for name, section in document["Parameterisation"].items():
        if not isinstance(section, dict):
            raise InputError(f"Its section {name!r} must be an object, {{...}}.")


def _check_supported(sections: dict[str, Any]) -> None:
    for name in fields.ELECTRODES.values():
        electrode = sections.get(name, {})
        materials = electrode.get(fields.PARTICLE)
        if isinstance(materials, dict) and len(materials) == 1:
            electrode.update(*electrode.pop(fields.PARTICLE).values())
        elif isinstance(materials, dict) and len(materials) != len(fields.PHASES):
            raise InputError(
                f"Its {name.lower()} is a blend of {len(materials)} materials "
                f"({', '.join(materials)[:200]}), and the model takes one or two. Merge the most alike."
            )
    missing = [name for name in ("Cell", *fields.ELECTRODES.values()) if name not in sections]
    if missing:
        raise InputError(
            f"It is a partial parameter set, without {' or '.join(missing)}. Add what is missing."
        )
    if "Electrolyte" not in sections or "Separator" not in sections:
        raise InputError(
            "It has no electrolyte or separator data, as in a file for the SPM. The SPMe and the DFN need "
            f"these values: {_missing_transport(sections)}. Use the cell's SPMe or DFN file."
        )


def _missing_transport(sections: dict[str, Any]) -> str:
    layer = [field.key for field in fields.LAYER.values()]
    needed = {
        "Electrolyte": [
            fields.ELECTROLYTE["transference_number"].key,
            fields.DIFFUSIVITY,
            fields.CONDUCTIVITY,
        ],
        "Separator": layer,
        **{name: [*layer, fields.CONDUCTIVITY] for name in fields.ELECTRODES.values()},
    }
    missing = {
        name: [key for key in keys if key not in sections.get(name, {})] for name, keys in needed.items()
    }
    return "; ".join(f"{name}: {', '.join(map(repr, keys))}" for name, keys in missing.items() if keys)


def _tidied(value: Any, depth: int, key: str = "") -> Any:
    """Respell keys that differ in case or spacing, leave out nulls, and read quoted numbers as numbers."""
    if depth > _MAX_DEPTH:
        raise InputError(f"It is nested more than {_MAX_DEPTH} deep, which no BPX file is.")
    if isinstance(value, dict) and key not in _NAMED_IN_PYTHON:
        tidy: dict[str, Any] = {}
        for written, item in value.items():
            name: Any = (
                written
                if key in ("Validation", fields.PARTICLE)
                else _known_keys().get(_folded(written), written)
            )
            name = name.lower() if name == "Description" and key != "Header" else name
            if name in tidy:
                raise InputError(f"It gives {name!r} twice. Remove one.")
            if item is not None and name != "$schema":
                tidy[name] = _tidied(item, depth + 1, name)
        return tidy
    if isinstance(value, str) and depth > 2 and key != "description":
        with contextlib.suppress(ValueError):
            return float(value)
    return value


def _without_text(sections: dict[str, Any]) -> dict[str, Any]:
    """The sections without text, for BPX's validator.

    The user-defined section is ours to check, and text where a number belongs is caught on reading.
    """

    def inert(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: inert(item) for key, item in value.items()}
        return 1 if isinstance(value, str) else value

    return {name: inert(section) for name, section in sections.items() if name != "User-defined"}


def _folded(key: str) -> str:
    return "".join(key.split()).lower().replace("ization", "isation")


@functools.cache
def _known_keys() -> dict[str, str]:
    from bpx import schema

    models = [
        model for model in vars(schema).values() if isinstance(model, type) and hasattr(model, "model_fields")
    ]
    keys = [field.alias for model in models for field in model.model_fields.values() if field.alias]
    ours = [key for key in fields.OUR_KEYS if key != "description"]
    return {
        _folded(key): key for key in (*keys, *_LEGACY_KEYS, *fields.SHARED_KEYS, *ours, fields.OURS, "x", "y")
    }


def _explain(error: Exception) -> str:
    if not hasattr(error, "errors"):
        return str(error)[:300]
    problems: dict[str, str] = {}
    for problem in error.errors():
        # Pydantic lists each member of a union, by names that are not the file's.
        place = [str(part) for part in problem["loc"] if str(part) in _known_keys().values()]
        if problem["type"] == "extra_forbidden":
            problems[repr(str(problem["loc"][-1])[:80])] = "is not in the standard; move it to 'User-defined'"
        else:
            cause = "is missing" if problem["type"] == "missing" else f"is wrong: {problem['msg'][:200]}"
            problems.setdefault(" > ".join(map(repr, place)) or "Something", cause)
    return " ".join(f"{place} {cause}." for place, cause in list(problems.items())[:4])
