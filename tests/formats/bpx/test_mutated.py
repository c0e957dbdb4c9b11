"""A damaged cell file is read or refused, and never ends in a traceback or another library's warning."""

import functools
import json
import warnings

from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import spmet_jax as sj
from spmet_jax.formats.bpx import to_bpx

ODD_VALUES = [None, True, "", "text", "x", "1 / (x - x)", [], [1], {}, {"x": [0, 1], "y": [1, 0]}, {"x": 1}]
NUMBERS = [0, -1, 1, 1e-320, 1e308, -1e308, 10**400]
FACTORS = [-1, 0, 1e-30, 1e-3, 0.5, 2, 1e3, 1e30]


@functools.cache
def original(name, is_ours):
    document = to_bpx(sj.load_cell(name))
    if not is_ours:
        del document["Parameterisation"]["User-defined"]
    return json.dumps(document)


def places(section):
    for key, value in section.items():
        yield section, key
        if isinstance(value, dict):
            yield from places(value)


def scaled(value, factor):
    if isinstance(value, list):
        return [scaled(each, factor) for each in value]
    if isinstance(value, str):
        return f"{factor} * ({value})"
    return value * factor if isinstance(value, float) else value


@st.composite
def mutated_files(draw):
    document = json.loads(original(draw(st.sampled_from(["lgm50", "lgm50-blend"])), draw(st.booleans())))
    for _ in range(draw(st.integers(1, 2))):
        (section, key), (other, name) = (draw(st.sampled_from(list(places(document)))) for _ in range(2))
        match draw(st.sampled_from(["scale", "number", "swap", "type", "drop"])):
            case "scale":
                section[key] = scaled(section[key], draw(st.sampled_from(FACTORS)))
            case "number":
                section[key] = draw(st.sampled_from(NUMBERS))
            case "swap":
                section[key], other[name] = json.loads(json.dumps([other[name], section[key]]))
            case "type":
                section[key] = json.loads(json.dumps(draw(st.sampled_from(ODD_VALUES))))
            case "drop":
                del section[key]
    text = json.dumps(document)
    return text[: draw(st.integers(0, len(text)))] if draw(st.integers(0, 15)) == 15 else text


@settings(max_examples=100, suppress_health_check=list(HealthCheck))
@given(mutated_files())
def test_inspect_reads_or_refuses_a_damaged_cell(spmet, tmp_path, text):
    (tmp_path / "cell.json").write_text(text)
    with warnings.catch_warnings():
        warnings.simplefilter("error")  # the command shows its own `ModelWarning`s as plain lines
        warnings.filterwarnings("ignore", ".*persistent compilation cache")
        done = spmet("inspect", tmp_path / "cell.json", "--out", tmp_path / "out.json", "--json")
    assert done.code in (0, 2, 3)
    assert done.json["error"] if done.code == 2 else done.json["capacity_ah"] > 0
