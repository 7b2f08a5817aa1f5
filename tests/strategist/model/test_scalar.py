import numpy as np
import pytest

from strategist.model.scalar import clip, interpolant


@pytest.mark.parametrize("value", [-np.inf, -1.0, 0.0, 0.5, 1.0, 2.0, np.inf])
@pytest.mark.parametrize("bounds", [(0.0, 1.0), (1.0, 0.0)])
def test_clip_agrees_with_numpy(value, bounds):
    assert clip(value, *bounds) == np.clip(value, *bounds)


@pytest.mark.parametrize("x", [[1.0], [0.0, 1.0, 2.5], [0.0, 1.0, 1.0, 2.5, 2.5]])
def test_an_interpolant_agrees_with_numpy_on_between_and_beyond_its_points(x):
    y = np.cos(np.arange(len(x)))
    at = interpolant(np.array(x), y)
    places = np.arange(-1, 4, 0.25).tolist()
    assert [at(place) for place in places] == pytest.approx(np.interp(places, x, y))
