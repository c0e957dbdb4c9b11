import copy
import dataclasses

import jax
import numpy as np
import pytest

import spmet_jax as sj
from spmet_jax.display.fade import draw_studies
from spmet_jax.life.result import Lives
from tests.display.made_up import MARKUP, made_up_life

LIVES = Lives({"cc": made_up_life([3, 6, 9]), "at-once": made_up_life([2, 4, 6])})


def test_methods_are_compared_with_charging_at_once():
    assert repr(LIVES) == "<Lives: 3 cells under 'cc', 'at-once'>"
    assert (
        " ".join(str(LIVES).splitlines()[2].split()) == "CC 96.7 (93.3 to 97.8) 6.0 (3.0 to 9.0) +50.0% 30.0"
    )


def test_a_cell_that_outlasts_the_horizon_is_not_given_a_life():
    assert repr(made_up_life([5, 20, 30])) == "<Life: 3 cells, >10 (5.0 to >10) years to 80%>"


def test_faults_and_charge_that_was_made_up_are_noted():
    life = dataclasses.replace(LIVES["cc"], fault=np.array([0, 2, 0]), least_delivered=np.array([1, 0.5, 1]))
    assert "(electrolyte empty)" in str(life)
    assert "CC delivered as little as 50.0%" in str(LIVES | {"cc": life})


def test_frames_hold_the_curves_or_the_totals():
    curves = LIVES.to_dataframe().set_index(["Method", "Cell", "Time [days]"])["State of health"]
    assert curves["at-once", 1, 730.5] == pytest.approx(0.9)
    totals = LIVES["cc"].to_dataframe(totals=True)
    assert (totals["Time to 80% [days]"] / 365.25).tolist() == [3, 6, 9]
    assert totals["Lithium lost to sei [A.h]"].tolist() == [0.1] * 3
    assert "Method" not in totals


def test_the_figure_has_the_median_cell_and_the_mean_loss():
    capacity, lithium = LIVES["cc"].plot().axes
    assert capacity.lines[0].get_xydata()[3] == pytest.approx([3, 90])
    assert lithium.patches[0].get_width() == pytest.approx(100)


def test_a_study_shows_the_capacity_that_each_method_keeps_over_charging_at_once():
    _, kept, lithium = draw_studies({"cell": LIVES}, 1096, {}).axes  # a year after the first cell has ended
    assert kept.lines[0].get_xydata()[-1] == pytest.approx(
        [1095.75, 20 * (3 / 4 - 3 / 6 + 3 / 6 - 3 / 9) / 2]
    )
    assert not kept.lines[1].get_ydata().any()
    assert lithium.get_legend_handles_labels()[1] == ["SEI"]
    _, alone, _ = draw_studies({"cell": {"at-once": LIVES["at-once"]}}, 731, {}).axes
    assert alone.lines[0].get_xydata()[-1] == pytest.approx([730.5, 90])


def test_a_users_own_method_and_mechanism_are_shown_by_name():
    lives = LIVES | {MARKUP: made_up_life([1, 2], mechanism=MARKUP)}
    assert "<script>" not in lives._repr_html_()
    figure = lives.plot()
    figure.draw_without_rendering()  # it would fail on the name as mathematics
    assert figure.axes[1].get_yticklabels()[-1].get_text() == MARKUP
    assert len({line.get_color() for line in figure.axes[0].lines}) == 3
    assert lives.to_dataframe(totals=True)["Lithium lost to sei [A.h]"].tolist() == [0.1] * 6 + [0] * 2


def test_lives_are_a_dict_and_flatten_as_one():
    plain = dict(LIVES)
    assert isinstance(LIVES, dict)
    assert plain == LIVES
    assert jax.tree.leaves_with_path(LIVES) == jax.tree.leaves_with_path(plain)
    for same in (LIVES.copy(), copy.deepcopy(LIVES), LIVES | {}, {} | LIVES, Lives(reversed(plain.items()))):
        gains = jax.tree.map(lambda one, other: one.gain_over(other).max(), LIVES, same)
        assert repr(gains) == repr({"at-once": np.float64(0), "cc": np.float64(0)})


def test_no_lives_print_as_a_dict_and_are_not_drawn():
    assert (repr(Lives()), Lives()._repr_html_()) == ("{}", None)
    with pytest.raises(sj.InputError, match="at least one Life"):
        Lives().plot()
