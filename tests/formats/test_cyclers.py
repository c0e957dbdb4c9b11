import json
from xml.etree import ElementTree

import pytest

from spmet_jax.errors import ModelWarning
from spmet_jax.formats.cyclers import Recipe, render

pytest.importorskip("aurora_unicycler")

RECIPE = Recipe('<my "plan">\n', [(0.0, 600.0), (6.3334, 1348.0), (0.5, 240.0)], 2.5, 4.2)


def test_neware_steps_have_their_current_time_and_cut_off():
    steps = ElementTree.fromstring(render(RECIPE, "neware")).find(".//Step_Info")
    values = [
        {each.tag: float(each.get("Value")) for each in step.iterfind("Limit/Main/*")} for step in steps
    ]
    assert values[:3] == [
        {"Time": 600e3},
        {"Curr": 6333.4, "Time": 1348e3, "Stop_Volt": 42000},
        {"Curr": 500, "Time": 240e3, "Stop_Volt": 42000},
    ]


def test_biologic_steps_keep_currents_above_one_ampere():
    with pytest.warns(ModelWarning, match="10 A range"):
        lines = render(RECIPE, "biologic").decode("cp1252").splitlines()
    rows = {line[:20].strip(): [line[at : at + 20].strip() for at in (20, 40, 60)] for line in lines}
    assert rows["ctrl1_val"] == ["", "6333.400", "500.000"]
    assert rows["ctrl1_val_unit"] == ["", "mA", "mA"]
    assert rows["I Range"][1:] == ["10 A", "1 A"]
    assert rows["lim1_value"] == ["600.000", "1348.000", "240.000"]
    assert rows["lim2_value"] == ["", "4.200", "4.200"]


def test_the_neutral_form_has_safety_limits_and_a_plain_name():
    protocol = json.loads(render(RECIPE, "unicycler"))
    assert (protocol["safety"]["max_voltage_V"], protocol["safety"]["min_voltage_V"]) == (4.25, 2.45)
    assert protocol["sample"]["name"] == "_my__plan___"
