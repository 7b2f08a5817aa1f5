"""Cone programs with known answers, by each solver."""

import numpy as np
import pytest

from strategist.model.errors import InfeasibleError
from strategist.stint.ocp import cone_program
from strategist.stint.ocp.cone_program import ConeProgram


@pytest.fixture(params=["as installed", "Clarabel alone"])
def program(request, monkeypatch):
    if request.param == "Clarabel alone":
        monkeypatch.setattr(cone_program, "qoco", None)
    return ConeProgram()


def test_affine_vectors_follow_the_arithmetic_of_arrays(program):
    def formula(x, diff):
        return (np.arange(3) - 2 * x[1:] + diff(x)) / np.array([1, 2, 4]) + x[[0]] - x.sum()

    values, x = np.array([3.0, -1.0, 4.0, 1.5]), program.variable(4)
    program.zero(x - values)
    program.nonnegative(x + 10)
    program.minimise(x.sum(), 1e-8)
    assert program.value(formula(x, type(x).diff)) == pytest.approx(formula(values, np.diff))


def test_cones_of_different_sizes_each_bind(program):
    hypotenuse, reciprocal, x = (program.variable(2) for _ in range(3))
    program.cone(hypotenuse, np.array([3.0, 5.0]), np.array([4.0, 12.0]))
    program.rotated_cone(reciprocal, x, 1.0, 2.0)
    program.nonnegative(np.array([2.0, 4.0]) - x)
    program.minimise((hypotenuse + reciprocal).sum(), 1e-8)
    assert program.value(hypotenuse) == pytest.approx([5, 13], rel=1e-5)
    assert program.value(reciprocal) == pytest.approx([2.5, 1.25], rel=1e-5)


def test_constraints_that_cannot_hold_are_refused(program):
    x = program.variable(1)
    program.zero(x - 2)
    program.nonnegative(1 - x)
    with pytest.raises(InfeasibleError):
        program.minimise(x, 1e-6)
