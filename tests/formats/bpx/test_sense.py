"""Files that are valid BPX, and no real cell."""

import re
import warnings

import pytest

import spmet_jax as sj
from spmet_jax.cells.start import default_start
from spmet_jax.formats.cell_sources import BUILT_IN
from spmet_jax.quantities import Start

ANODE, CATHODE = "Negative electrode/", "Positive electrode/"
CAPACITY, ENTROPIC = "Cell/Nominal cell capacity [A.h]", "Entropic change coefficient [V.K-1]"
CONDITIONS = "State/Initial conditions/"
pytestmark = pytest.mark.filterwarnings("ignore:.*Assumed")


def complaints(source):
    """The refusal, or the warnings other than of defaults."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", sj.ModelWarning)
        try:
            sj.load_cell(source)
        except sj.InputError as error:
            return f"Refused: {error}"
    said = (str(each.message) for each in caught if each.category is sj.ModelWarning)
    return " ".join(each for each in said if "Assumed" not in each)


def test_clean_cells_draw_no_complaint(makers_file, our_file):
    assert {complaints(each) for each in (makers_file, our_file, *BUILT_IN)} == {""}


def test_published_files_draw_none_but_for_one_real_fault(shared_data):
    said = {path.stem: complaints(path) for path in (shared_data / "bpx").glob("*.json")}
    assert "cm²/s" in said.pop("explorebpx_ai2020")  # its electrolyte's diffusivity is 3e-6 m²/s
    assert not any(text for name, text in said.items() if not name.endswith(("SPM", "hysteresis")))


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        (CAPACITY, 5000, r"Refused.*capacity.* is 5000, but the electrodes hold 4.98\d Ah.*mAh, write 5\b"),
        (CAPACITY, 10, "^(?!Refused).*capacity.* is 10, but the electrodes hold"),
        ("Cell/Electrode area [m2]", 1000, "Refused.*cm²"),
        (ANODE + "Porosity", 0.44, r"Refused.*porosity \+ active fraction = 0.44 \+ 0.75 = 1.19"),
        (CATHODE + "Porosity", 0.4, r"^(?!Refused).*Positive electrode: porosity \+ active fraction"),
        ("Separator/Porosity", 47, "Refused.*percent, write 0.47"),
        (CATHODE + ENTROPIC, -0.1, "Refused.*Entropic change coefficient.*mV/K, write -0.0001"),
        (ANODE + ENTROPIC, "0.02 * x", "Entropic change coefficient.*mV/K"),
        (ANODE + "Thickness [m]", 85.2, "Refused.*µm, write 8.52e-05"),
        (ANODE + "Reaction rate constant activation energy [J.mol-1]", 35, "kJ/mol, write 35000"),
        ("Cell/Reference temperature [K]", 25, "Refused.*°C, write 298.15"),
        (CONDITIONS + "Initial electrolyte concentration [mol.m-3]", 1, "Refused.*mol/L"),
        (CONDITIONS + "Initial state-of-charge", 40, "Refused.*percent"),
        ("Electrolyte/Conductivity [S.m-1]", 9.5, "mS/cm, write 0.95"),
        ("Electrolyte/Conductivity [S.m-1]", {"x": [0.5, 2], "y": [0.8, 0.9]}, "not in mol/L"),
        (CATHODE + "OCP [V]", "3.5 + 0.8 * x", "Refused.*OCP.*rises"),
        (CATHODE + "OCP [V]", {"x": [0, 100], "y": [4.4, 3.4]}, "percent"),
    ],
)
def test_a_value_that_makes_no_sense_is_named(makers_file, key, value, message):
    makers_file[key] = value
    assert re.search(message, complaints(makers_file))


@pytest.mark.parametrize("factor", [1e3, 1e-3])
@pytest.mark.parametrize(
    "key",
    [
        CAPACITY,
        *(f"Cell/{key}" for key in ("Electrode area [m2]", "Volume [m3]", "Lower voltage cut-off [V]")),
        *(f"Electrolyte/{key}" for key in ("Diffusivity [m2.s-1]", "Conductivity [S.m-1]")),
        *(f"Separator/{key}" for key in ("Thickness [m]", "Porosity", "Transport efficiency")),
        *(
            side + key
            for side in (ANODE, CATHODE)
            for key in (
                "Thickness [m]",
                "Particle radius [m]",
                "Surface area per unit volume [m-1]",
                "Maximum concentration [mol.m-3]",
                "Diffusivity [m2.s-1]",
                "Reaction rate constant [mol.m-2.s-1]",
                "OCP [V]",
            )
        ),
    ],
)
def test_a_value_that_is_1000_off_is_named(makers_file, key, factor):
    value = makers_file[key]
    makers_file[key] = f"{factor} * ({value})" if isinstance(value, str) else factor * value
    assert re.search(r"/(.*?)( \[|$)", key)[1].lower() in complaints(makers_file).lower()


@pytest.mark.parametrize(
    ("first", "second", "message"),
    [
        (ANODE + "OCP [V]", CATHODE + "OCP [V]", "Refused.*OCPs swapped"),
        (CATHODE + "OCP [V]", CATHODE + ENTROPIC, "Refused.*Entropic"),
        ("Electrolyte/Diffusivity [m2.s-1]", "Electrolyte/Conductivity [S.m-1]", "Refused.*Diffusivity"),
        ("Separator/Porosity", "Separator/Transport efficiency", "swapped"),
        (ANODE + "Minimum stoichiometry", CATHODE + "Minimum stoichiometry", "stoichiometry limits"),
        ("Cell/Lower voltage cut-off [V]", "Cell/Upper voltage cut-off [V]", "Refused.*cut-off.*Swap"),
    ],
)
def test_swapped_values_are_named(our_file, first, second, message):
    our_file.swap(first, second)
    assert re.search(message, complaints(our_file))


def test_a_charge_on_swapped_ocps_is_refused(spmet, our_file):
    our_file.swap(ANODE + "OCP [V]", CATHODE + "OCP [V]")
    done = spmet("charge", "--deadline", "1h", "--method", "cc", "--cell", our_file)
    assert done.code == 2
    assert "OCPs" in done.stderr


def test_what_we_saved_opens_even_if_it_makes_no_sense(our_file):
    our_file[CAPACITY] = 5000
    assert re.search("^(?!Refused).*electrodes hold 4.98", complaints(our_file))


def test_a_charge_starts_at_the_usual_voltage_where_that_is_nearly_empty():
    for name in BUILT_IN:
        is_lfp = name.startswith("a123")
        assert default_start(sj.load_cell(name)) == (Start(soc=0.1) if is_lfp else Start(voltage=3.3))


@pytest.mark.parametrize(("plateau", "lower", "upper"), [(3.42, 2.0, 3.6), (2.4, 1.5, 2.6), (4.7, 3.5, 4.9)])
def test_another_chemistry_starts_nearly_empty(makers_file, plateau, lower, upper):
    makers_file[CATHODE + "OCP [V]"] = f"{plateau} + 0.3 * exp(-60 * (x - 0.2638)) - 0.01 * x"
    makers_file["Cell/Lower voltage cut-off [V]"] = lower
    makers_file["Cell/Upper voltage cut-off [V]"] = upper
    assert default_start(sj.load_cell(makers_file)) == Start(soc=0.1)


def test_the_initial_soc_is_the_default_start_and_is_saved(makers_file, tmp_path):
    makers_file[CONDITIONS + "Initial state-of-charge"] = 0.4
    sj.save_cell(sj.load_cell(makers_file), tmp_path / "again.json")
    cell = sj.load_cell(tmp_path / "again.json")
    assert default_start(cell, 0.8) == Start(soc=0.4)
    with pytest.warns(sj.ModelWarning, match="40%, is not used.*--start"):
        assert default_start(cell, 0.3) == Start(voltage=3.3)


@pytest.mark.filterwarnings("error:.*initial state")
def test_a_file_that_starts_full_is_charged_from_nearly_empty(makers_file):
    makers_file[CONDITIONS + "Initial state-of-charge"] = 1
    assert default_start(sj.load_cell(makers_file), 0.8) == Start(voltage=3.3)


def test_a_temperature_that_is_not_used_is_named(makers_file):
    makers_file["State/Thermal environment/Ambient temperature [K]"] = 283.15
    assert re.search("10 °C is not used.*--ambient", complaints(makers_file))


def test_an_soc_of_zero_under_the_cut_off_is_warned_of(our_file):
    our_file["Cell/Lower voltage cut-off [V]"] = 3.4
    with pytest.warns(sj.ModelWarning, match="SOC 0 lies at .* under the lower cut-off of 3.4 V"):
        sj.load_cell(our_file)
