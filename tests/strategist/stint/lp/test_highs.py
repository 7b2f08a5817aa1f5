"""The linear program's methods of last resort, on a problem with a known optimum."""

import pytest

from strategist.model.errors import SolverError
from strategist.stint.lp import highs


def corner():
    """The most of 3x + 5y with x ≤ 4, 2y ≤ 12 and 3x + 2y ≤ 18, which is 36 at (2, 6)."""
    lp = highs.LinearProgram()
    x, y = lp.variable(high=4, cost=-3), lp.variable(cost=-5)
    lp.require(y * 2, high=12)
    lp.require(x * 3 + y * 2, high=18)
    return lp, x, y


@pytest.mark.parametrize("resort", highs._LAST_RESORTS, ids=lambda resort: resort["solver"])
def test_each_last_resort_solves_what_the_quick_methods_give_up(resort, monkeypatch):
    gives_up = {"simplex_iteration_limit": 0}
    monkeypatch.setattr(highs, "_solvers", highs.threading.local())
    monkeypatch.setattr(highs, "_PRIMAL", highs._PRIMAL | gives_up)
    monkeypatch.setattr(highs, "_LAST_RESORTS", ())
    lp, x, y = corner()
    with pytest.raises(SolverError, match="Iteration limit"):
        lp.solve(None)
    monkeypatch.setattr(highs, "_LAST_RESORTS", (resort | {"simplex_iteration_limit": 100},))
    optimum = lp.solve(None)
    assert (optimum[x], optimum[y], optimum.cost) == pytest.approx((2, 6, -36))
