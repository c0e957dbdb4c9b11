import numpy as np
import pytest

from benchmarks.validation import convergence
from benchmarks.validation.cases import COARSE
from spmet_jax.physics.cell import Mesh


def test_first_order_in_time_to_the_reference_solver():
    errors = convergence.time_errors(COARSE)
    for name, at_five_seconds in {"voltage": 5e-4, "temperature": 0.1, "sei_loss": 5e-3}.items():
        assert convergence.order(convergence.STEP_LENGTHS, errors[name]) > 0.9
        assert errors[name][convergence.STEP_LENGTHS.index(5.0)] < at_five_seconds


def test_second_order_in_the_electrolyte():
    errors = convergence.electrolyte_errors()
    assert convergence.order(convergence.VOLUMES, errors) == pytest.approx(-2, abs=0.25)


def test_modes_converge_to_the_analytic_sphere():
    errors = [convergence.sphere_error(modes=count) for count in (2, Mesh().modes, 10)]
    assert (np.diff(errors) < 0).all()
    assert errors[1] < 0.01
    assert errors[2] < 3e-4


def test_shells_converge_to_the_analytic_sphere_at_second_order():
    errors = [convergence.sphere_error(shells=count) for count in (8, 16)]
    assert convergence.order((8, 16), errors) == pytest.approx(-2, abs=0.3)
    assert errors[1] < 0.01
