import numpy as np

from strategist.stint.library.pareto_sampling import CORNERS, next_prices


def best_lap(price):
    """Of a car whose time is 1 + 0.01/u for each use u: there u = √(0.01/p), at most 1."""
    uses = np.minimum(1, np.sqrt(0.01 / np.maximum(price, 1e-9)))
    return np.array([0.97 + np.sum(0.01 / uses), *uses])


def worst_loss(prices):
    laps = np.array([best_lap(price) for price in prices])
    trials = np.exp(np.random.default_rng(0).uniform(np.log(0.01), np.log(1), (300, 3)))
    return max((laps @ [1, *p]).min() / (best_lap(p) @ [1, *p]) - 1 for p in trials)


def test_chosen_prices_lose_less_than_an_even_grid_of_as_many():
    prices = CORNERS
    while len(prices) < 64:
        laps = np.array([best_lap(price) for price in prices])
        prices = np.vstack([prices, next_prices(prices, laps, 8)])
    axes = np.meshgrid(*[[0, *np.geomspace(0.02, 20, 3)]] * 3)
    assert len(np.unique(prices, axis=0)) == len(prices)
    assert worst_loss(prices[:64]) < 0.7 * worst_loss(np.reshape(axes, (3, -1)).T)


def test_a_car_with_one_way_to_drive_needs_no_more_prices():
    assert len(next_prices(CORNERS, np.ones((8, 4)), 8)) == 0
