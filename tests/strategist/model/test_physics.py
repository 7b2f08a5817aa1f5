import numpy as np
import pytest

from strategist.model import physics


@pytest.mark.parametrize(
    ("equation", "arguments"),
    [
        (physics.short_circuit_power, (1e8, 40.0)),
        (physics.short_circuit_power, (1e8, -200.0)),
        (physics.internal_power, (2e5, 4e6)),
        (physics.internal_power, (-2e5, 4e6)),
        (physics.internal_power, (2e6, 4e6)),
        (physics.temperature_after, (50.0, 90.0, 3e3)),
    ],
)
def test_floats_stay_floats_and_agree_with_arrays(race, equation, arguments):
    update = {"short_circuit_pct_per_k": 1.0, "charge_loss_share": 0.05}
    battery = race.car.battery.model_copy(update=update)
    value = equation(battery, *arguments)
    assert type(value) is float
    assert [value] == pytest.approx(equation(battery, *np.array(arguments)[:, None]))
