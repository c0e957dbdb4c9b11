"""Whatever has happened to a plan, a command ends with an exit code of its own and no bare warning."""

import warnings

from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from spmet_jax import ModelWarning

FIELDS = ["", "0", "-1", "2", "0.5", "90", "-300", "1e9", "1e39", "1e-50", "-1e308", "nan", "inf", "x", '"']
places = st.integers(0, 10_000)


def with_field(table, row, column, text):
    fields = table[row % len(table)]
    fields[column % len(fields)] = text


def with_column(table, column, text):
    for row in range(1, len(table)):
        with_field(table, row, column, text)


def without_column(table, column):
    for fields in table:
        del fields[column % len(fields)]


def without_rows(table, first, count):
    if len(table) > count:
        first %= len(table)
        del table[first : first + count]


def with_rows_swapped(table, one, other):
    one, other = one % len(table), other % len(table)
    table[one], table[other] = table[other], table[one]


fields = st.sampled_from(FIELDS)
edits = st.one_of(
    st.tuples(st.just(with_field), st.sampled_from([0, 1, 5, -1]), places, fields),
    st.tuples(st.just(with_column), places, fields),
    st.tuples(st.just(without_column), places),
    st.tuples(st.just(without_rows), places, st.integers(1, 12)),
    st.tuples(st.just(with_rows_swapped), places, places),
)


def test_a_mutated_plan_is_run_or_refused(spmet, tmp_path):
    plan, mutant = tmp_path / "plan.csv", tmp_path / "mutant.csv"
    spmet(
        "charge", "--deadline", "1min", "--start", "20%", "--target", "21%", "--method", "cc", "--out", plan
    )

    @settings(max_examples=120, suppress_health_check=[HealthCheck.too_slow])
    @given(
        st.sampled_from(["simulate", "export"]), st.lists(edits, min_size=1, max_size=2), st.none() | places
    )
    def check(command, chosen, length):
        table = [line.split(",") for line in plan.read_text().splitlines()]
        for edit, *arguments in chosen:
            edit(table, *arguments)
        mutant.write_text("\n".join(map(",".join, table))[:length])
        with warnings.catch_warnings(record=True) as raised:
            warnings.simplefilter("always")
            run = spmet(command, mutant, "--json")
        assert run.code in (0, 2, 3)
        assert ("error" in run.json) == (run.code == 2)
        assert [each.message for each in raised if each.category is not ModelWarning] == []

    check()
