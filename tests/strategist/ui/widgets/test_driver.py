import pytest

from telemetry.messages.plan import LapTarget, LiftPoint
from telemetry.messages.status import LapEnergy
from tests.strategist.ui.scenes import STALE, Script, green, plan, state
from tests.strategist.ui.viewer import LARGE, SMALL, viewing

LIFTS = [
    LiftPoint(distance_m=400 * n, speed_kph=200, brake_m=400 * n + 90, friction=n == 2)
    for n in range(1, 11)
]
WHY = "saving energy to reach lap 50"
TARGET = LapTarget(
    lap=43, time_s=110, energy_kwh=4, power_cap_kw=260, lift_points=LIFTS, reason=WHY
)


def used(kwh, lap=43):
    return state(lap_energy=LapEnergy(lap=lap, used_kwh=kwh, target_kwh=2.0, sigma_kwh=0.03))


@pytest.mark.parametrize("size", [pytest.param(LARGE, marks=pytest.mark.validate), SMALL])
async def test_the_cap_the_delta_and_both_reasons_are_on_the_first_page(size):
    told = plan(lap_target=TARGET, pit_lap_reason="held the standing call")
    async with viewing(Script(*green(), told, used(2.2)), size) as viewer:
        await viewer.sees("260 kW", "10 lifts", WHY, "Lap 50: held the standing call")
        await viewer.sees("+0.20 kWh OVER", "·│■■")
        for update, shown in (
            (used(1.8), "-0.20 kWh under"),
            (used(2.05), "+0.05 kWh ok"),
            (used(2.2, lap=42), "So far  –"),
            (used(2.2), "OVER"),
            (STALE, "So far  –"),
        ):
            viewer.app.view.apply(update)
            await viewer.sees(shown)
        await viewer.press("2")
        await viewer.sees("under 260 kW", "490 m on the motor", "890 m hard")
