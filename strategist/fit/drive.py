"""The drive fit as keys of the car file: what is identified, and how well it predicts."""

import numpy as np

from strategist.fit.motion import Motion
from strategist.fit.result import SCALE_ERROR, Chart, ChartSeries, Fit, rounded
from strategist.fit.road_load import (
    COPPER,
    EFFICIENCY,
    MIN_STANDING_S,
    DriveEstimate,
    estimate_drive,
    windows,
)
from strategist.model.car import Car, MotorLoss
from strategist.model.errors import InputError
from strategist.model.units import KWH

_MIN_DRIVING_S = 120.0
# A fit that misses the log's energy by this share has the wrong mass or unit.
_MAX_MISS = 0.2
# With no car, the shape of the losses is assumed, which moves the road load by about this share.
_LOSS_SHAPE_ERROR = 0.06
# The least share of the variance of the windows' energies that a fit must explain.
_MIN_EXPLAINED = 0.33
# A value is identified if its 95 % interval is within this share of it.
_TOLERANCES = {
    "drag_area_m2": 0.25,
    "rolling_resistance": 0.33,
    "auxiliary_kw": 0.33,
    EFFICIENCY: 0.06,
    COPPER: 0.33,
}
_STEADY = "log level road at several steady speeds, far apart"
_REMEDIES = {
    "drag_area_m2": _STEADY,
    "rolling_resistance": _STEADY,
    "auxiliary_kw": f"log {MIN_STANDING_S:.0f} s or more standing with the car switched on",
    EFFICIENCY: "log both hard acceleration and steady speed, on level road",
    COPPER: "log hard acceleration at low and at high speed, or give --race",
}


def fit_drive(motion: Motion, mass_kg: float, car: Car | None = None) -> list[Fit]:
    """With a `car`, its motor's and inverter's losses are kept; without, they are replaced."""
    driving = motion[motion.moving]
    if driving.step_s.sum() < _MIN_DRIVING_S:
        raise InputError(
            f"it takes {_MIN_DRIVING_S:.0f} s of driving, and the log has "
            f"{driving.step_s.sum():.0f} s; check the speed and its unit"
        )
    estimate = estimate_drive(motion, mass_kg, car)
    # Where the model is wrong, as on hills, the values move with the window's length.
    other = estimate_drive(motion, mass_kg, car, window_share=1 / 3)
    uncertainty, unidentified = {}, {}
    for key, value in estimate.values.items():
        moved = other.values[key] - value
        scale = SCALE_ERROR if car or key == EFFICIENCY else _LOSS_SHAPE_ERROR
        width = np.linalg.norm([estimate.half_width[key], moved, scale * value])
        uncertainty[key] = rounded(float(width), 2)
        if width > _TOLERANCES[key] * value:
            unidentified[key] = _REMEDIES[key]
    _check(estimate, driving)

    errors, remarks = _validate(motion, estimate, mass_kg, car)
    if len(unidentified) == len(uncertainty) and abs(errors["prediction_pct"]) > 100 * _MAX_MISS:
        raise InputError(
            f"nothing is identified, and the log's first half misses its second by "
            f"{errors['prediction_pct']:+.0f} %; {_STEADY}, and for longer"
        )
    efficiency = estimate.efficiency(driving)
    remarks.append(f"The road is taken to be level, with no wind, and the mass {mass_kg:g} kg.")
    if unidentified:
        remarks.append("Copy all of the keys or none: they give the logged energy only together.")
    fitted = {key: rounded(value) for key, value in estimate.values.items()}
    motor = {EFFICIENCY: fitted.pop(EFFICIENCY)}
    motor_remarks = [f"From the battery to the wheels, the log's efficiency is {efficiency:.3f}."]
    if estimate.regen_limited:
        motor["regen_power_kw"] = rounded(estimate.car.motor.regen_power / 1e3, 3)
        motor_remarks.append("In the log, the friction brakes take what is past regen_power_kw.")
    else:
        unidentified["regen_power_kw"] = "the log hardly brakes harder than the motor regenerates"

    def table(name: str, values: dict[str, float], remarks: list[str], *more: str) -> Fit:
        whole = not name
        return Fit(
            name,
            values,
            errors if whole else {},
            remarks,
            _charts(estimate, driving) if whole else [],
            {key: unidentified[key] for key in (*values, *more) if key in unidentified},
            {key: uncertainty[key] for key in values if key in uncertainty},
            {"efficiency": round(efficiency, 3)} if whole else {},
        )

    losses = []
    if car:
        motor_remarks.append("That includes the car file's [motor.loss] and inverter, which stay.")
        if motor[EFFICIENCY] > 0.999 > car.motor.final_drive_efficiency:
            motor_remarks.append("They leave the final drive no loss, so they may be too large.")
    else:
        remarks.append(
            "With no --race, take rolling_resistance x downforce_area_m2 off the drag area."
        )
        motor["inverter_loss_per_w"] = 0.0
        motor_remarks.append("These keys and [motor.loss] hold all of that loss, each part once.")
        loss = dict.fromkeys(MotorLoss.model_fields, 0.0) | {COPPER: fitted.pop(COPPER)}
        advice = [
            "This is the copper loss alone. It heats the motor, so fit the cooling again with it.",
            "To keep the losses that your car file has, give --race.",
        ]
        losses.append(table("motor.loss", loss, advice))
    return [
        table("", fitted, remarks),
        table("motor", motor, motor_remarks, "regen_power_kw"),
        *losses,
    ]


def _check(estimate: DriveEstimate, driving: Motion) -> None:
    fitted, logged = estimate.energy(driving).sum(), driving.energy.sum()
    if abs(fitted - logged) > _MAX_MISS * abs(driving.energy).sum():
        raise InputError(
            f"the nearest car of {estimate.car.mass_kg:g} kg uses {fitted / KWH:.3g} kWh at these "
            f"speeds, and the log {logged / KWH:.3g} kWh; check --mass and the units"
        )
    if estimate.explained < _MIN_EXPLAINED:
        raise InputError(
            "nothing is identified: the power does not follow the speed, or neither changes; "
            "check both channels, and log acceleration and several steady speeds"
        )


def _validate(
    motion: Motion, estimate: DriveEstimate, mass_kg: float, car: Car | None
) -> tuple[dict[str, float], list[str]]:
    """The errors of the fit, and of a second fit's prediction of the half that it did not see."""
    covered = np.cumsum(motion.distance)
    first = covered <= covered[-1] / 2
    driving = motion[motion.moving]
    seen, unseen = motion[first & motion.moving], motion[~first & motion.moving]
    predicted = estimate_drive(motion[first], mass_kg, car).energy(unseen).sum()
    by_distance = seen.energy.sum() / seen.distance.sum() * unseen.distance.sum()
    ratios = {
        "energy_pct": estimate.energy(driving).sum() / driving.energy.sum(),
        "prediction_pct": predicted / unseen.energy.sum(),
        "per_km_pct": by_distance / unseen.energy.sum(),
    }
    errors = {key: round(100 * float(ratio - 1), 1) + 0.0 for key, ratio in ratios.items()}
    return errors, [
        f"Fitted to {driving.step_s.sum() / 60:.0f} min and {covered[-1] / 1e3:.1f} km: from the "
        f"speed, it misses the logged {driving.energy.sum() / KWH:.3g} kWh by "
        f"{errors['energy_pct']:+g} %.",
        f"Fitted to the first half alone, it misses the second's energy by "
        f"{errors['prediction_pct']:+g} % (the same energy per km: {errors['per_km_pct']:+g} %).",
    ]


def _charts(estimate: DriveEstimate, driving: Motion) -> list[Chart]:
    window, fitted = windows(driving), estimate.energy(driving)
    seconds = np.bincount(window, driving.step_s)
    logged_kw, fitted_kw = (
        np.bincount(window, x) / seconds / 1e3 for x in (driving.energy, fitted)
    )
    minutes, span = np.cumsum(seconds) / 60, np.array([logged_kw.min(), logged_kw.max()])
    by_time = [
        ChartSeries("logged", minutes, logged_kw, True),
        ChartSeries("fit", minutes, fitted_kw),
    ]
    every = [
        ChartSeries("windows", logged_kw, fitted_kw, True),
        ChartSeries("no error", span, span),
    ]
    return [
        Chart(f"Mean power over {seconds[0]:.0f} s", "Driving time (min)", "Power (kW)", by_time),
        Chart("Every window", "Logged power (kW)", "Fitted power (kW)", every),
    ]
