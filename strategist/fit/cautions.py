"""Fits a race file's `[flags]` to the cautions of real races.

Each caution gives one figure for its length, speed and queue, and the fit is their median. So one
safety car of four hours counts no more than any other.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from strategist.fit.result import Fit, key_range, rounded
from strategist.model.errors import InputError
from strategist.model.race import MIN_CAUTION_KPH, Caution, Flags
from strategist.model.units import KPH, clock
from telemetry.timing.al_kamel import RaceTiming
from telemetry.timing.bunching import queue_length_s, queued

# Two lengths say next to nothing about their spread.
_MIN_LENGTHS = 3
# A lap under this share of the queue's lap time was spent catching up.
_CATCHING_UP = 0.85
_WHY_NO_SAMPLE = {
    "speed_kph": "it needs a whole lap under the flag, and the KPH column",
    "usual_length": "the start, the finish or a stoppage cut off every one",
    "length_spread": f"it needs {_MIN_LENGTHS} cautions that were not cut off",
    "queue": "too few cars ran on, or they were bunched already",
    "catch_up": "no car drove a whole lap much quicker than the queue",
    "queue_length": "the queue never held half of the cars for a lap",
}


@dataclass(frozen=True)
class _Measured:
    """One caution. None stands for what it does not show."""

    flag: str
    after_green: bool
    resumed: bool
    """It is the rest of a caution that a stoppage interrupted."""
    length_s: float | None
    queued: bool | None
    lap_ratio: float | None
    """The field's lap time over its racing lap."""
    speed_kph: float | None
    queue_length_s: float | None
    catch_up: Sequence[float]
    """For each car that caught up, its quickest lap over its racing lap."""


def fit_cautions(races: Sequence[RaceTiming]) -> list[Fit]:
    """`[flags]`, with how often cautions come, and then a table for each flag that was shown."""
    cautions = [caution for race in races for caution in _measure(race)]
    if not cautions:
        names = ", ".join(str(race.path) for race in races)
        raise InputError(f"there is no caution in {names}; give the timing of races that had some")
    count = sum(not caution.resumed for caution in cautions)
    by_flag = {flag: [c for c in cautions if c.flag == flag] for flag in Flags.model_fields}
    fits = [_fit_flag(flag, own, count) for flag, own in by_flag.items() if own]

    race_s, green_s = sum(race.winner.elapsed_s for race in races), sum(map(_green_s, races))
    derived = {"races": len(races), "cautions": count, "green_share": rounded(green_s / race_s, 3)}
    remarks = [f"Races: {len(races)}, {clock(race_s)} in all. Cautions: {count}."]
    # The finish ends the last green period early, so that one adds its time and no count.
    if ended := sum(caution.after_green for caution in cautions):
        derived["mean_green_s"] = round(green_s / ended)
        remarks.append(f"Mean green time before a caution: {clock(green_s / ended)} (n = {ended}).")
    return [Fit("flags", {}, {}, remarks, (), derived=derived), *fits]


def _fit_flag(flag: str, cautions: Sequence[_Measured], of: int) -> Fit:
    lengths_s = _known(caution.length_s for caution in cautions)
    verdicts = _known(caution.queued for caution in cautions)
    queue = 2 * sum(verdicts) > len(verdicts) if verdicts else getattr(Flags(), flag).queue
    moving = flag != "red"
    samples = {"speed_kph": _known(caution.speed_kph for caution in cautions)} if moving else {}
    samples["usual_length"] = lengths_s
    samples["length_spread"] = lengths_s if len(lengths_s) >= _MIN_LENGTHS else []
    if moving:
        samples["queue"] = verdicts
    if moving and queue:
        samples["catch_up"] = [ratio for caution in cautions for ratio in caution.catch_up]
        samples["queue_length"] = _known(caution.queue_length_s for caution in cautions)

    count = sum(not caution.resumed for caution in cautions)
    derived = {"cautions": count, "share": rounded(count / of, 3)}
    remarks = [f"{count} of {of} cautions ({count / of:.0%})."]
    if moving and (ratios := _known(caution.lap_ratio for caution in cautions)):
        derived["lap_ratio"] = rounded(float(np.median(ratios)), 3)
        remarks.append(f"A lap takes {derived['lap_ratio']} racing laps (n = {len(ratios)}).")
    values, unidentified = dict[str, float](), dict[str, str]()
    for key, sample in samples.items():
        derived[f"{key}_samples"] = len(sample)
        if not sample:
            unidentified[key] = _WHY_NO_SAMPLE[key]
        elif key == "queue":
            values[key] = queue
            remarks.append(f"queue: the field closed up in {sum(sample):g} of {len(sample)}.")
        elif not _accepted(key, value := _estimate(key, sample)):
            unidentified[key] = f"it comes out at {value:g}, which a race file does not accept"
        else:
            values[key] = value
            remarks.append(f"{key}: {_basis(key, sample)}.")
    return Fit(f"flags.{flag}", values, {}, remarks, (), unidentified, derived=derived)


def _estimate(key: str, sample: Sequence[float]) -> float:
    if key == "length_spread":
        return round(float(np.log(sample).std(ddof=1)), 2)
    return round(float(np.median(sample)), 2 if key == "catch_up" else None)


def _basis(key: str, sample: Sequence[float]) -> str:
    if key == "length_spread":
        return f"of the logarithms of {len(sample)} lengths"
    if len(sample) == 1:
        return "one sample only, so a rough guide"
    low, high = (_estimate(key, [end]) for end in (min(sample), max(sample)))
    unit = "laps" if key == "catch_up" else "cautions"
    return f"the median of {len(sample)} {unit}, which range from {low:g} to {high:g}"


def _accepted(key: str, value: float) -> bool:
    low, high = key_range(Caution, key)
    return (MIN_CAUTION_KPH if key == "speed_kph" else low) <= value <= high


def _measure(race: RaceTiming) -> Iterator[_Measured]:
    field = list(race.cars.values())
    ends_s = {caution.end_s for caution in race.cautions}
    stoppages = [caution for caution in race.cautions if caution.flag == "red"]
    for caution in race.cautions:
        start_s, end_s = caution.start_s, caution.end_s
        resumed = any(red.end_s == start_s for red in stoppages)
        stopped = any(red.start_s == end_s for red in stoppages)
        cut_off = resumed or stopped or start_s == 0 or end_s >= race.winner.elapsed_s
        laps = [(car.flying_laps_s(start_s, end_s), car.racing_lap_s) for car in field]
        laps = [(times_s, racing_s) for times_s, racing_s in laps if times_s.size]
        lap_s = float(np.median(np.concatenate([times_s for times_s, _ in laps]))) if laps else 0.0
        yield _Measured(
            caution.flag,
            after_green=start_s > 0 and start_s not in ends_s,
            resumed=resumed,
            length_s=None if cut_off else caution.length_s,
            queued=queued(field, start_s, end_s),
            lap_ratio=lap_s / float(np.median([racing_s for _, racing_s in laps]))
            if laps
            else None,
            speed_kph=race.lap_length_m / lap_s / KPH if laps and race.lap_length_m else None,
            queue_length_s=queue_length_s(field, end_s, lap_s) if laps else None,
            catch_up=[
                float(times_s.min()) / racing_s
                for times_s, racing_s in laps
                if times_s.min() < _CATCHING_UP * lap_s
            ],
        )


def _green_s(race: RaceTiming) -> float:
    finish_s = race.winner.elapsed_s
    return finish_s - sum(min(c.end_s, finish_s) - min(c.start_s, finish_s) for c in race.cautions)


def _known(values: Iterable[float | None]) -> list[float]:
    return [value for value in values if value is not None]
