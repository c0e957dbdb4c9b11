import dataclasses
import json
import warnings
from pathlib import Path

import bpx
import jax
import numpy as np
import pytest

import spmet_jax as sj
from spmet_jax.cells.paths import parameters, with_parameters
from spmet_jax.formats.bpx import from_bpx, to_bpx
from spmet_jax.formats.bpx.conditioning import fit_for_float32
from spmet_jax.physics.cell import Equations, Mesh, Provenance
from spmet_jax.physics.curves import Expression, Table, sampled
from spmet_jax.physics.mechanisms import Damage, Mechanism

pytestmark = pytest.mark.filterwarnings("error::spmet_jax.ModelWarning")
ANODE = ("Parameterisation", "Negative electrode")
USER = ("Parameterisation", "User-defined")
OURS = (*USER, "spmet-jax")


class SteadyLeak(Mechanism):
    amperes: float

    def rates(self, conditions, state):
        return Damage(lithium=self.amperes)


def edited(path=(), changes=(), *, foreign=False):
    """lgm50's document with entries changed, or removed where None. A foreign one lacks our additions."""
    document = to_bpx(sj.load_cell("lgm50"))
    if foreign:
        document["Parameterisation"]["User-defined"] = {}
    section = document
    for key in path:
        section = section.setdefault(key, {})
    section.update(changes)
    return document


def unusual_cell():
    cell = with_parameters(
        sj.load_cell("lco"), {"electrolyte.diffusivity_scale": 0.7, "contact_resistance": 0.01}
    )
    table = Table(np.array([0.1, 0.5, 0.9]), np.array([4.4, 4.0, 3.0]))
    return dataclasses.replace(
        cell,
        anode=dataclasses.replace(
            cell.anode, diffusivity_shape=Expression("1 + x"), entropic_change=Expression("1e-4 * x")
        ),
        cathode=dataclasses.replace(cell.cathode, ocp=table),
        mechanisms={"leak": SteadyLeak(1e-6)},
        limits=dataclasses.replace(cell.limits, plating_at_face=False),
        mesh=Mesh(separator=3),
        equations=Equations(collector_drop=True),
        provenance=Provenance("é", "[text]", (-10.0, 2.0), (273.0, 320.0)),
    )


def assert_same(first, second):
    assert jax.tree.structure(first) == jax.tree.structure(second)
    np.testing.assert_equal(parameters(first), parameters(second))


@pytest.mark.parametrize(
    "name", ["lgm50", "lco", "lgm50-fitted", "lgm50-blend", "lgm50t", "unusual", "ageless"]
)
def test_a_saved_cell_is_valid_bpx_and_loads_back_to_the_last_bit(tmp_path, name):
    ageless = dataclasses.replace(sj.load_cell("lgm50"), mechanisms={})
    cell = {"unusual": unusual_cell(), "ageless": ageless}.get(name) or sj.load_cell(name)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*PyBaMM (takes|starts|will not see)")
        sj.save_cell(cell, tmp_path / "cell.json")
    assert_same(sj.load_cell(tmp_path / "cell.json"), cell)
    assert bpx.parse_bpx_file(tmp_path / "cell.json").header.title == cell.provenance.name


def test_a_cell_saved_by_the_release_opens_whole():
    """Both files were written by commit 4334627: the cell, and the parameters that it read from it."""
    folder = Path(__file__).with_name("format-1")
    cell = sj.load_cell(folder / "cell.json")
    np.testing.assert_equal(parameters(cell), json.loads((folder / "parameters.json").read_text()))
    assert cell.provenance == Provenance("saved by the release", "Format 1", (-10.0, 2.0), (273.0, 320.0))
    assert cell.mesh == Mesh(separator=3)
    assert cell.anode.entropic_change.text == "1e-4 * sinh(x)"
    assert cell.electrolyte.conductivity.text == "0.95 * sqrt(x / 1000)"
    assert cell.electrolyte.thermodynamic_factor.text == "1 + log(1 + x / 1000)"


def test_encoding_case_and_quoted_numbers_make_no_difference(tmp_path):
    def shouted(value):
        if not isinstance(value, dict):
            return str(value) if isinstance(value, float) else value
        return {
            f"{key.upper()} ": item if key == "spmet-jax" else shouted(item) for key, item in value.items()
        }

    (tmp_path / "CELL.JSON").write_text(json.dumps(shouted(edited())), encoding="utf-16")
    assert_same(sj.load_cell(tmp_path / "CELL.JSON"), sj.load_cell("lgm50"))


def test_transport_efficiency_and_conductivity_are_taken_as_they_are():
    changes = {"Porosity": 0.2, "Transport efficiency": 0.01, "Conductivity [S.m-1]": 3.0}
    anode = from_bpx(edited(ANODE, changes)).anode
    assert (anode.porosity, anode.transport_efficiency, anode.conductivity) == (0.2, 0.01, 3.0)


def test_an_edit_wins_over_the_saved_digits():
    document = edited(("State", "Thermal environment"), {"Heat transfer coefficient [W.m-2.K-1]": 0})
    assert from_bpx(document).thermal.can_to_ambient == 0


def test_defaults_are_named_and_can_be_overridden():
    with pytest.warns(sj.ModelWarning, match="3C.*ageing.*thermal split.*--out"):
        from_bpx(edited(foreign=True))
    changes = {
        "Heat capacity [J.K-1]": 100,
        "Can share of heat capacity": 0.1,
        "Ageing": {"sei": {"rate_constant": 2e-16}},
    }
    with pytest.warns(sj.ModelWarning, match="but for your changes"):
        cell = from_bpx(edited(OURS, changes, foreign=True))
    assert (cell.thermal.core_heat_capacity, cell.thermal.can_heat_capacity) == (90, 10)
    assert (cell.mechanisms["sei"].rate_constant, set(cell.mechanisms)) == (2e-16, {"sei", "plating"})


@pytest.mark.parametrize(
    ("path", "changes", "message"),
    [
        (ANODE, {"OCP (lithiation) [V]": "0.1 - x"}, "Hysteresis is not modelled"),
        (USER, {"Swelling": 1}, "not used: 'Swelling'"),
        (
            ("State", "Degradation"),
            {"LLI": 0.1, "LAM: Positive electrode": 0, "LAM: Negative electrode": 0},
            "LLI",
        ),
    ],
)
def test_nothing_is_dropped_in_silence(path, changes, message):
    with pytest.warns(sj.ModelWarning, match=message):
        from_bpx(edited(path, changes))


@pytest.mark.parametrize(
    ("path", "changes", "message"),
    [
        ((), {"Header": None}, "not a BPX file"),
        (("Header",), {"BPX": "2.0.0"}, "Upgrade"),
        (("Parameterisation",), {"Electrolyte": None}, "no electrolyte"),
        (("Parameterisation",), {"Separator": 3}, "must be an object"),
        (ANODE, {"Particle": {"Graphite": {}, "Silicon": {}, "Tin": {}}}, r"3 materials \(Graphite, Silicon"),
        (ANODE, {"Porosity": None}, "'Negative electrode' > 'Porosity' is missing"),
        (ANODE, {"Porosty": 0.3}, "'Porosty' is not in the standard"),
        (ANODE, {"Thickness [m]": 85}, "Thickness.*unit"),
        (ANODE, {"Thickness [m]": "thick"}, "must be a number"),
        (ANODE, {"Thickness [m]": 10**400}, "Thickness|not valid"),
        (ANODE, {"Diffusivity [m2.s-1]": -1e-14}, "Diffusivity.*sign"),
        (ANODE, {"Minimum stoichiometry": 0.95}, "below its maximum"),
        (ANODE, {"OCP [V]": {"x": [0, 1], "y": [1]}}, "OCP"),
        (ANODE, {"OCP [V]": "log(x - 2)"}, "nan"),
        (ANODE, {"OCP [V]": "-" * 300 + "x"}, "nested"),
        (ANODE, {"OCP [V]": "9 ** 9 ** 9 ** 9"}, "OCP"),
        (OURS, {"Format version": 2}, "newer"),
        (OURS, {"Heat capacity": 1}, "Did you mean"),
        (OURS, {"Mesh": {"anode": 1e9}}, "outside"),
        (OURS, {"Ageing": {"sei": {"description": "os.system"}}}, "not defined"),
        (OURS, {"Use default ageing": 1, "Ageing": {"sei": {"lithium_per_molecule": 0}}}, "below 0.01"),
        (("Header",), {"BPX": 10**400}, "Upgrade"),
        (OURS, {"Core-to-can conductance [W.K-1]": 0.01}, "must exceed"),
    ],
)
def test_a_bad_file_is_refused_by_name(path, changes, message):
    with pytest.raises(sj.InputError, match=message):
        from_bpx(edited(path, changes))


def test_no_expression_ever_runs_as_code(monkeypatch):
    monkeypatch.setattr(bpx.Function, "to_python_function", lambda *_: pytest.fail("bpx ran an expression"))
    from_bpx(edited())
    for text in ["print(1)", "exit(1)", "__import__('os').getcwd()", "x.real", "[x for x in ()]"]:
        with pytest.raises(sj.InputError, match="not allowed"):
            from_bpx(edited(ANODE, {"OCP [V]": text}))


def test_a_batch_cannot_be_saved():
    with pytest.raises(sj.InputError, match="batch"):
        to_bpx(with_parameters(sj.load_cell("lgm50"), {"area": np.ones(2)}))


@pytest.mark.parametrize(
    ("text", "kind"),
    [
        ("3e4 * tanh(3 * (x + 2)) - 29999.5 - x", Expression),
        ("1200 - 1200 * tanh(60 * (x + 0.05))", Expression),
        ("1e5 * cosh(0.001 * tanh(200 * (x - 0.5))) - 1e5", Table),
    ],
)
def test_an_ocp_whose_terms_cancel_becomes_accurate_in_float32(text, kind):
    x = np.linspace(0, 1, 300, dtype=np.float32)
    exact, usable = Expression(text)(x.astype(float), np), fit_for_float32(Expression(text))
    assert np.abs(sampled(Expression(text), x) - exact).max() > 5e-5
    assert isinstance(usable, kind)
    np.testing.assert_allclose(sampled(usable, x), exact, atol=5e-5 if kind is Expression else 5e-4)


@pytest.mark.parametrize(
    ("source", "message"), [("lgm5", "lgm50, "), ("absent.json", "does not exist"), (3, "int")]
)
def test_an_unknown_cell_is_refused(source, message):
    with pytest.raises(sj.InputError, match=message):
        sj.load_cell(source)


def test_a_mechanism_that_would_load_as_another_is_not_saved():
    class Plating(SteadyLeak):
        pass

    class Optional(SteadyLeak):
        extra: float | None = 1.0

    cell = sj.load_cell("lgm50")
    for mechanism, message in [(Plating(0.0), "Rename your class"), (Optional(0.0, None), "own.extra")]:
        with pytest.raises(sj.InputError, match=message):
            to_bpx(dataclasses.replace(cell, mechanisms={"own": mechanism}))
    assert from_bpx(to_bpx(cell)).mechanisms["plating"] == cell.mechanisms["plating"]
