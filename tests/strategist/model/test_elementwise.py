import itertools

import numpy as np
import pytest

from strategist.model import elementwise

VALUES = -np.inf, -1.5, 0.0, 2.0, np.inf


@pytest.mark.parametrize(("name", "arguments"), [("maximum", 2), ("minimum", 2), ("clip", 3)])
def test_floats_and_arrays_give_what_numpy_gives(name, arguments):
    ours, numpys = getattr(elementwise, name), getattr(np, name)
    cases = list(itertools.product(VALUES, repeat=arguments))
    columns = np.transpose(cases)
    assert [ours(*case) for case in cases] == list(ours(*columns)) == list(numpys(*columns))


def test_one_condition_still_broadcasts_over_arrays():
    assert elementwise.where(True, 1.0, np.zeros(2)).tolist() == [1, 1]


def test_an_interpolant_steps_at_a_repeated_point_as_numpy_does():
    at = elementwise.Interpolant(np.array([-2.0, 0, 0, 2]), np.array([1.0, 2, 5, 7]))
    assert [at(value) for value in VALUES] == at(np.array(VALUES)).tolist() == [1, 1.25, 5, 7, 7]
