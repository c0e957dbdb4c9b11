import numpy as np

from benchmarks.learning.race.problem import Judge


def test_the_judge_finds_a_steady_charge_dearer_than_the_plan_and_an_early_one_dearer_still():
    judge = Judge(np.array([3600.0]))
    steady, early = (judge.excess(lambda seen, action=action: [action]) for action in (-0.65, -0.3))
    assert 0 < steady < early
