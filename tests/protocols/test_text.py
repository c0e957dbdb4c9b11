import pytest

import spmet_jax as sj
from spmet_jax.protocols import after, parse, rest

CELL = sj.load_cell("lgm50")
ONE_C = CELL.nominal_capacity / 3600


@pytest.mark.parametrize(
    ("text", "quantity", "value", "stops"),
    [
        ("Charge at 1C until 4.2 V", "current", ONE_C, [("voltage", True, 4.2)]),
        ("DISCHARGE AT c/20 FOR 0.5 HOURS", "current", -ONE_C / 20, [("duration", True, 1800)]),
        ("Charge at 200mA for 45 minutes", "current", 0.2, [("duration", True, 2700)]),
        (
            "Discharge at 1 W for 90s or until 3300 mV",
            "power",
            -1,
            [("duration", True, 90), ("voltage", False, 3.3)],
        ),
        ("Discharge at 4 Ohm until 3V", "resistance", 4, [("voltage", False, 3)]),
        ("Hold at 4.2\u00a0V until C/50", "voltage", 4.2, [("current", False, ONE_C / 50)]),
        ("  Hold at 4.1V until 5e-2 A ", "voltage", 4.1, [("current", False, 0.05)]),
        ("Rest for 1 hour", "current", 0, [("duration", True, 3600)]),
    ],
)
def test_a_string_gives_its_stage(text, quantity, value, stops):
    (stage,) = parse(CELL, [text])
    assert (stage.quantity, stage.value) == (quantity, pytest.approx(value))
    assert [(each.quantity, each.rising, pytest.approx(each.threshold)) for each in stage.until] == stops


def test_cycles_in_tuples_and_stages_join_up():
    given = [("Charge at 1 A for 1 s", "Rest for 2 s")] * 2 + [rest(until=after(3))]
    assert [stage.until[0].threshold for stage in parse(CELL, given)] == [1, 2, 1, 2, 3]


@pytest.mark.parametrize(
    ("text", "named"),
    [
        ("Chrage at 1C until 4.2 V", "has 'Chrage'"),
        ("Charge at 1C untill 4.2 V", "has 'untill'"),
        ("Charge at 1 horsepower for 1 hour", "has 'horsepower'"),
        ("Charge at -1C for 1 hour", "has '-1C'"),
        ("Charge at 1C until 4,2 V", "has '4,2'"),
        ("Charge at 1C until 1 A", "has 'A'"),
        ("Hold at 4.2 V for 2 fortnights", "has 'fortnights'"),
        ("Rest for 1 hour or until 3 V", "has 'or'"),
        ("Hold at 4.2 V until C/0", "divides by zero"),
        ("Charge at 1C", "ends where 'for' or 'until'"),
        ("Rest " * 50, "longer than"),
    ],
)
def test_what_is_not_understood_is_named(text, named):
    with pytest.raises(sj.InputError, match=named):
        parse(CELL, [text])
