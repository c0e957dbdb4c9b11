import dataclasses

import numpy as np
import pytest

from spmet_agents.evaluation.charges import Charges
from spmet_agents.evaluation.rivals import Rival
from spmet_agents.evaluation.scores import score, score_charger
from spmet_jax.charging.limits import Margins
from spmet_jax.charging.outcome import Outcome


def outcome(sei, on_target=True, violations=0, plating=0.001):
    sei = np.array(sei, float)

    def each(value):
        return np.broadcast_to(value, sei.shape)

    margins = Margins(*map(each, (1.0, 1.0, 0.01, 1.0, 2.0, plating)))
    return Outcome(
        {},
        sei,
        each(0.8),
        each(on_target),
        each(violations),
        margins,
        each(plating) + 0.012,
        each(5.0),
        each(0),
    )


def test_a_failed_charge_is_counted_and_cannot_flatter_the_sei():
    own = outcome(
        [1.0, 0.1, 0.1, 3.0, 0.1],
        on_target=[True, False, True, True, False],
        violations=[0, 0, 4, 0, 1],
        plating=[0.001, 0.001, -0.003, 0.001, -0.02],
    )
    others = {"cc": outcome([2.0] * 5, violations=[0, 0, 0, 9, 0]), "optimal": outcome([0.8, 0.8])}
    found = score(own, others, feasible=np.array([True, True, True, True, False]))
    assert [found[key] for key in ("requests", "feasible", "succeeded", "missed_target")] == [5, 4, 2, 1]
    assert found["broke_a_limit"] == 2  # on a request that cannot be met, too
    assert found["min_anode_potential_mv"] == pytest.approx(-8)
    assert found["sei_ratio"]["cc"] == {"requests": 1, "mean": 0.5, "max": 0.5}
    assert found["sei_ratio"]["optimal"] == {"requests": 1, "mean": 1.25, "max": 1.25}


def test_a_figure_with_nothing_to_rest_on_is_none():
    found = score(outcome([1.0]), {"cc": outcome([1.0])}, feasible=np.array([False]))
    assert found["sei_loss_mah"] is None
    assert found["sei_ratio"]["cc"]["mean"] is None


def test_a_policy_trained_against_another_mechanism_is_compared_by_that_too():
    own, other = (
        dataclasses.replace(
            outcome([sei]), lithium_loss={"rust": np.array([rust])}, penalty={"rust": np.ones(1)}
        )
        for sei, rust in ((2.0, 1.0), (1.0, 7.0))
    )
    found = score(own, {"cc": other}, np.array([True]), weights={"rust": 3.0})
    assert (found["sei_ratio"]["cc"]["mean"], found["weighted_loss_ratio"]["cc"]["mean"]) == (2, 0.25)


def test_a_rival_is_compared_at_the_soc_that_the_policy_reached():
    def ending(soc, sei):
        return dataclasses.replace(outcome(sei), final_soc=np.full(len(sei), soc))

    on_target = ending(0.8, [1.0, 1.0])
    rival = Rival(on_target, on_target, ending(0.78, [0.81, 0.81]))
    np.testing.assert_allclose(rival.at(np.array([0.79, 0.81, 0.5])).sei_loss, [0.9, 1 / 0.9])


def test_a_broken_limit_is_a_failure_on_any_deadline_and_a_miss_only_on_a_roomy_one():
    own = outcome([1.0] * 5, on_target=[True, True, False, False, False], violations=[0, 0, 0, 0, 3])
    counts, errors = np.full(5, 10), np.array([0.01, -0.01, -0.03, -0.1, -0.1])
    charges = Charges(own, None, errors, np.full(5, 6.0), counts, np.arange(5), 0 * counts, None, None)
    found = score_charger(
        charges, np.array([True, True, True, False, False]), True, np.array([3.0, 5.0, 1.0])
    )
    assert (found["success_rate"], found["variation_ratio"], found["filtered_step_share"]) == (0.5, 1.5, 0.2)
    assert found["soc_error_points"]["mean"] == pytest.approx(-1)


def test_the_share_of_the_planners_saving_counts_only_where_all_three_succeed_alike():
    cc, own = outcome([1.0, 2.0, 1.0]), outcome([0.8, 1.6, 0.1])
    planned = Rival(*[outcome([0.7, 1.0, 0.9])] * 2, None, comparable=np.array([True, True, False]))
    found = score(own, {"cc": cc, "optimal": planned.at(own.final_soc)}, np.ones(3, bool))
    assert found["share_of_saving"] == pytest.approx((0.2 + 0.2) / (0.3 + 0.5))
