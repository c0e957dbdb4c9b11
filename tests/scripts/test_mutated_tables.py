"""Whatever is done to a log or a table, a command ends with a result or a refusal."""

import re
import warnings

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from spmet_jax import ModelWarning

SAMPLES = [
    "Date Time,Test Time (s),Step Time (s),Step,State,Current (A),Voltage (V),Charge Capacity (Ah),"
    "Discharge Capacity (Ah),Temperature (C),Ambient (C)\n"
    + "".join(
        f"2024-03-31 01:{5 * row:02}:00,{300 * row},{300 * (row % 4)},{row // 4},{'CDR'[row // 4]},"
        f"{(1.2, -1.2, 0)[row // 4]},{3.7 - 0.01 * abs(row - 3):.2f},{min(row, 4) / 10},"
        f"{min(max(row - 4, 0), 4) / 10},25.{row},25\n"
        for row in range(10)
    ),
    "Date;I/mA;Ewe/V;Ece/V;(Q-Qo)/mA.h\n"
    + "".join(f"27.10.2024 02:{row}0;600;3,{70 + row};0,1;{100 * row}\n" for row in range(6)),
    "Duration [min]\tPower [W]\n10\t5\n5\t0\n15\t-5\n",
    "Time,C-rate\n0:00:00,C/2\n0:10:00,-1C\n0:15:00,0\n",
    "Cell,Temperature [°C],SOC [%],Time [days],Capacity [Ah],LAM [%]\n"
    "A,25,50,0,5.0,0\nA,25,50,100,4.9,1.5\nB,45,80,0,5.0,0\nB,45,80,100,4.8,3\n",
    "Cell,Temperature [°C],SOC low [%],SOC high [%],Charge rate [C],Discharge rate [C],Time [days],"
    "Throughput [Ah],SOH [%]\nA,25,0,30,0.3,1,0,0,100\nA,25,0,30,C/3,1,20,750,95.5\n",
]
ODD = [
    "",
    "0",
    "-1",
    "1e308",
    "-1e308",
    "1e-320",
    "nan",
    "inf",
    "#N/A",
    '"',
    "1,5",
    "1.500",
    "9" * 400,
    "x",
    "\0",
]
ODD += ["9999-12-31 23:59:59", "0001-01-01 00:00", "99999999999:00:00", "C/0", "Total", "Time (h)", "²", "\n"]


@st.composite
def mutants(draw):
    sample = draw(st.sampled_from(SAMPLES))
    separator = re.search("[,;\t]", sample)[0]
    rows = [line.split(separator) for line in sample.splitlines()]
    for _ in range(draw(st.integers(1, 3))):
        row, odd = draw(st.integers(0, len(rows) - 1)), draw(st.sampled_from(ODD))
        column = draw(st.integers(0, len(rows[row]) - 1))
        match draw(st.sampled_from(["cell", "column", "drop column", "drop row", "repeat", "move", "cut"])):
            case "cell":
                rows[row][column] = odd
            case "column":
                rows[1:] = [[*each[:column], odd, *each[column + 1 :]] for each in rows[1:]]
            case "drop column":
                rows = [each[:column] + each[column + 1 :] or [""] for each in rows]
            case "drop row" if len(rows) > 1:
                del rows[row]
            case "repeat":
                rows.insert(draw(st.integers(0, len(rows))), list(rows[row]))
            case "move":
                rows.append(rows.pop(row))
            case "cut":
                rows = [*rows[:row], rows[row][: column + 1]]
    return "\n".join(separator.join(row) for row in rows)


@pytest.mark.parametrize(("command", "examples"), [("inspect", 300), ("simulate", 25)])
def test_a_mutated_table_ends_in_a_result_or_a_refusal(spmet, tmp_path, command, examples):
    @settings(max_examples=examples, suppress_health_check=[HealthCheck.too_slow])
    @given(mutants().filter(lambda text: command == "inspect" or "SOC" not in text))
    def check(text):
        (tmp_path / "mutant.csv").write_text(text, encoding="utf-8")
        with warnings.catch_warnings():
            warnings.simplefilter("error", RuntimeWarning)
            warnings.simplefilter("always", ModelWarning)
            done = spmet(command, tmp_path / "mutant.csv", "--json")
        assert done.code in (0, 2, 3)
        assert ("error" in done.json) == (done.code == 2)

    check()
