"""Where our car would come out, in its class, if it stopped now."""

from collections.abc import Sequence

import numpy as np

from strategist.field.competitor import Competitor
from strategist.field.estimates import FieldEstimate
from telemetry.messages.standings import Rejoin


def rejoin(
    cars: Sequence[Competitor], now: FieldEstimate, ours: Competitor, loss_s: float, speed: float
) -> Rejoin:
    """While we lose `loss_s`, a rival gains (loss − the rest of its own stop) · speed / pace laps.

    `speed` is the field's, as a share of racing speed. A gap is the time that the car behind needs
    to cover it at that speed, or under a red flag at racing speed.
    """
    row = next(row for row, car in enumerate(cars) if car is ours)
    running = np.array([[car.status == "running"] for car in cars]) & (now.standing_s >= 0)
    gained_laps = running * np.maximum(loss_s - now.standing_s, 0) * speed / now.pace_s
    lead_laps = now.distance_laps + gained_laps - now.distance_laps[row]
    gaps_s = lead_laps * np.where(lead_laps > 0, now.pace_s[row], now.pace_s) / (speed or 1.0)
    rivals = [
        (lead, round(abs(gap_s), 1), car.number)
        for car, lead, gap_s in zip(cars, lead_laps.flat, gaps_s.ravel().tolist(), strict=True)
        if car is not ours and car.class_name == ours.class_name and car.status != "excluded"
    ]
    ahead = [rival for rival in rivals if rival[0] > 0]
    _, behind_s, behind = min(ahead, default=(0, None, None))
    _, ahead_of_s, ahead_of = max((r for r in rivals if r[0] <= 0), default=(0, None, None))
    return Rejoin(
        loss_s=loss_s,
        class_position=len(ahead) + 1,
        behind=behind,
        behind_s=behind_s,
        ahead_of=ahead_of,
        ahead_of_s=ahead_of_s,
    )
