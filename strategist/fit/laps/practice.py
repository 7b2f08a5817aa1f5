"""Screens a practice session's laps, fits the car to them, and says what came of it."""

from collections.abc import Callable, Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd

from strategist.fit.laps.calibration import IDENTIFIED_SHARE, Calibration, calibrate
from strategist.fit.laps.parameters import MAX_FACTOR, PARAMETERS, value_of
from strategist.fit.laps.regression import ENERGY_STD, MeasuredLaps
from strategist.fit.result import Chart, ChartSeries, Fit, rms, rounded
from strategist.model.errors import InputError
from strategist.model.race import Race
from strategist.model.units import KPH, KWH, Array, clock
from strategist.stint.ocp.grid import make_grid, mean

MAX_LAPS = 2000
# Lap times, over the car file's flat-out lap, that no change of grip could explain.
_PLAUSIBLE_TIME = (0.6, 3.0)
# The fit is refused if the laps that it keeps are further off than this many times their scatter,
# or than this many of the standard deviations assumed.
_MAX_RMS_SCATTERS, _MAX_RMS_RESIDUAL = 4.0, 8.0
# A value this many of its prior's standard deviations from the file's stands for something else.
_SUSPECT_Z = 3.0
_CAUSES = "check that the track, the mass and the power are this car's, and the energy's unit"


@dataclass(frozen=True, eq=False)
class PracticeFit:
    fit: Fit
    laps: pd.DataFrame
    """The laps given, with `model_time_s` and `model_energy_kwh` for those that were used."""


def fit_practice(
    race: Race,
    laps: pd.DataFrame,
    keep: Collection[str] = (),
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> PracticeFit:
    """`laps` has `time_s`, `energy_kwh`, `energy_std_kwh`, `from_power` and `left_out`."""
    laps = _screened(race, laps.reset_index(drop=True))
    flying = laps[laps.left_out == ""]
    energy = KWH * flying.energy_kwh.to_numpy(float)
    # A lap that happens to read next to nothing must not get all the weight.
    rounding = KWH * flying.energy_std_kwh.to_numpy(float)
    std = np.hypot(ENERGY_STD * np.maximum(energy, np.median(energy) / 2), rounding)
    at_terminals = flying.from_power.to_numpy(bool)
    measured = MeasuredLaps(flying.time_s.to_numpy(float), energy, std, at_terminals)
    found = calibrate(race, measured, keep, progress)

    time, model_energy, residual = measured.nearest(found.after)
    if rms(residual[found.used]) > min(_MAX_RMS_SCATTERS * found.scatter, _MAX_RMS_RESIDUAL):
        raise InputError(f"no car like that of the car file drives these laps; {_CAUSES}")
    reason = np.where(residual > 0, "slow for its energy", "too quick for its energy")
    laps.loc[flying.index, "left_out"] = np.where(found.used, "", reason)
    used = flying.index[found.used]
    laps.loc[used, "model_time_s"] = time[found.used]
    laps.loc[used, "model_energy_kwh"] = model_energy[found.used] / KWH
    return PracticeFit(_described(race, laps, found, keep), laps)


def _screened(race: Race, laps: pd.DataFrame) -> pd.DataFrame:
    """Leaves out the laps that cannot be this car's on this track. Refuses them if most are."""
    if len(laps) > MAX_LAPS:
        raise InputError(f"there are {len(laps):,} laps, and the most is {MAX_LAPS:,}; give fewer")
    grid = make_grid(race, 1, from_box=False, to_box=False)
    flat_out_s = float(np.sum(grid.step / mean(grid.flat_out)))
    # The losses come on top of the motor's power, but no lap is driven at full power throughout.
    most_kwh = np.minimum(
        race.car.motor.power_kw * laps.time_s / 3600, race.car.battery.capacity_kwh
    )
    faults = {
        "no time": ~(laps.time_s > 0),
        "no energy": laps.energy_kwh.isna(),
        "far too quick": laps.time_s < _PLAUSIBLE_TIME[0] * flat_out_s,
        "far too slow": laps.time_s > _PLAUSIBLE_TIME[1] * flat_out_s,
        "no energy used": laps.energy_kwh + laps.energy_std_kwh <= 0,
        "more energy than full power uses": laps.energy_kwh > most_kwh,
    }
    for reason, faulty in faults.items():
        laps = laps.assign(left_out=laps.left_out.mask(faulty & (laps.left_out == ""), reason))
    usable, impossible = (laps.left_out == "").sum(), laps.left_out.isin(list(faults)[2:]).sum()
    if usable == 0 or usable < impossible:
        counts = laps.left_out[laps.left_out != ""].value_counts()
        why = ", ".join(f"{reason} ({count})" for reason, count in counts.items())
        kph = race.track.length / flat_out_s / KPH
        raise InputError(
            f"{usable} of the {len(laps)} laps can be used: {why}. Flat out, the car file laps "
            f"the {race.track.length:.0f} m in about {clock(flat_out_s)}, at {kph:.0f} km/h; "
            f"{_CAUSES}. Give each lap's time, as 1:58.2, and what that lap alone used"
        )
    return laps


def _described(race: Race, laps: pd.DataFrame, found: Calibration, keep: Collection[str]) -> Fit:
    values, uncertainty, unidentified, suspect = {}, {}, {}, []
    for name, parameter in PARAMETERS.items():
        for key in parameter.keys:
            if name in found.z:
                z, std, old = found.z[name], found.std[name], value_of(race.car, key)
                values[key] = rounded(old * np.exp(z * parameter.prior_std))
                uncertainty[key] = rounded(1.96 * std * parameter.prior_std * abs(values[key]), 2)
                at_most = abs(z) * parameter.prior_std > 0.99 * np.log(MAX_FACTOR)
                was = f"{key} was {old:g}" + ", and may move no further" * int(at_most)
                suspect += [was] * (abs(z) > _SUSPECT_Z)
                if std > IDENTIFIED_SHARE:
                    unidentified[key] = "others can stand in for it"
            elif name not in keep and parameter.is_in(race.car):
                unidentified[key] = "it stays as it is"

    used = laps[laps.left_out == ""]
    errors = {
        "laps_used": len(used),
        "time_rms_s": rounded(rms((used.model_time_s - used.time_s).to_numpy()), 2),
        "energy_rms_pct": rounded(
            100 * rms((used.energy_kwh / used.model_energy_kwh - 1).to_numpy()), 2
        ),
    }
    span = dict.fromkeys(clock(seconds) for seconds in (used.time_s.min(), used.time_s.max()))
    remarks = [
        f"Fitted to {len(used)} of {len(laps)} laps, with RMS errors of "
        f"{errors['time_rms_s']:.2f} s and {errors['energy_rms_pct']:.1f} % in energy.",
        f"They were driven in {' to '.join(span)}; any other pace is extrapolated.",
        "If the mean lap of `pitwall plan` is outside that, drive some at its pace and fit again.",
        "Laps say nothing of heat or charging: see `fit thermal` and `fit charging`.",
    ]
    if suspect:
        remarks += [
            f"Far from the car file: {'; '.join(suspect)}.",
            "That may stand for a driver who does not coast, or a wrong track, mass or power.",
        ]
    return Fit("", values, errors, remarks, [_chart(laps, found)], unidentified, uncertainty)


def _chart(laps: pd.DataFrame, found: Calibration) -> Chart:
    used, column = laps[laps.left_out == ""], 1 + int(laps.from_power.all())
    slowest_s = 1.15 * max(used.time_s.max(), found.before[0, 0])
    near = laps.time_s.between(0.9 * used.time_s.min(), slowest_s)
    others = laps[
        (laps.left_out != "") & near & laps.energy_kwh.between(0, 2 * used.energy_kwh.max())
    ]

    def curve(label: str, frontier: Array) -> ChartSeries:
        shown = frontier[frontier[:, 0] <= slowest_s]
        return ChartSeries(label, shown[:, column] / KWH, shown[:, 0])

    series = [curve("fitted car", found.after), curve("car file", found.before)]
    for label, part in (("laps used", used), ("laps left out", others)):
        points = part.energy_kwh.to_numpy(), part.time_s.to_numpy()
        series += [ChartSeries(label, *points, measured=True)] * bool(len(part))
    return Chart("Lap time against energy", "energy for a lap (kWh)", "lap time (s)", series)
