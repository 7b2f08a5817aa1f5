"""The charging curve: a table of terminal power against SoE, with as few points as fit the log.

The points are chosen as by Douglas and Peucker, each where the table so far is furthest from the
log. Their powers are then fitted by least squares on the time that each per cent takes.
"""

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.optimize import least_squares

from strategist.fit.charges import Charge
from strategist.fit.result import SCALE_ERROR, Chart, ChartSeries, Fit, out_of_range, rms, rounded
from strategist.model import physics
from strategist.model.car import Battery
from strategist.model.errors import InputError
from strategist.model.units import KWH, Array, clock

# The table follows the log to this share of its power, or to the noise if that is larger.
_TOLERANCE = 0.03
_MAX_POINTS = 20
_MAX_KW = 5000
# A charge slower than another by this factor, over the same SoE, was held back by something else.
_SLOWER = 1.15
# Past this share, the capacity that the log implies contradicts the one given.
_CAPACITY_TOLERANCE = 0.05


def fit_charging(
    charges: Sequence[Charge], capacity_kwh: float | None = None, battery: Battery | None = None
) -> Fit:
    """A `battery` gives the loss between the terminals and the stored energy."""
    # A BMS that corrects itself raises the SoE with next to no energy.
    most = max((charge.energy.mean() for charge in charges if charge.energy is not None), default=0)
    charges = [c for c in charges if c.energy is None or c.energy.mean() > most / 2]
    if metered := [charge for charge in charges if charge.energy is not None]:
        implied_kwh, spread_kwh = _capacity(metered, battery)
        remarks = _capacity_remarks(implied_kwh, spread_kwh, capacity_kwh, battery)
        derived = {"capacity_kwh": rounded(implied_kwh)}
        capacity_kwh = implied_kwh
    else:
        loss = "with the car file's" if battery else "without the battery's"
        remarks = [f"The power is from the SoE's rise in {capacity_kwh:g} kWh, {loss} loss."]
        derived = {}
    assert capacity_kwh is not None
    per_point = capacity_kwh * KWH / 100

    paces = np.full((len(charges), 101), np.nan)
    for pace, charge in zip(paces, charges, strict=True):
        stored = per_point if charge.energy is None else _stored(charge, battery)
        pace[charge.soe_pct.astype(int)] = charge.seconds / stored
    kept = _fastest(paces)
    if slow := len(charges) - len(kept):
        remarks.append(f"Charges left out as slower than another at the same SoE: {slow}.")
    soe = np.flatnonzero(np.isfinite(paces[kept]).any(axis=0)).astype(float)
    pace = np.nanmean(paces[kept][:, soe.astype(int)], axis=0)
    points, stored_w, spread = _table(soe, pace)
    table_kw = _terminal(stored_w, points, battery) / 1e3
    if table_kw.max() > _MAX_KW:
        raise InputError(f"the power comes out at {table_kw.max():.3g} kW; check the time's unit")

    fitted = _pace(soe, points, stored_w)
    logged_s = sum(charges[n].seconds.sum() for n in kept)
    fitted_s = per_point * (np.isfinite(paces[kept][:, soe.astype(int)]) @ fitted).sum()
    errors = {
        "power_rms_pct": rounded(100 * rms(pace / fitted - 1), 2),
        "duration_pct": round(100 * float(fitted_s / logged_s - 1), 1) + 0.0,
    }
    remarks = [
        f"Fitted to {clock(logged_s)} of charging: the curve takes {clock(fitted_s)}, and its RMS "
        f"error is {errors['power_rms_pct']:g} % of the power.",
        *remarks,
        "The curve includes any limit of this charger, and of the battery's temperature.",
    ]
    if unseen := _unseen(soe):
        remarks.append(f"The log does not show {unseen} of SoE.")
        remarks.append("The table's ends are held there, though a real pack tapers towards full.")
    values: dict[str, float | str | list[float]] = {
        "curve": "table",
        "table_soe_pct": points.tolist(),
        "table_kw": [rounded(kw) for kw in table_kw],
    }
    series = [
        ChartSeries("logged", soe, _terminal(1 / pace, soe, battery) / 1e3, measured=True),
        ChartSeries("fit", points, table_kw),
    ]
    return Fit(
        "charging",
        values,
        errors,
        remarks,
        [Chart("Charging curve", "SoE (%)", "Power (kW)", series)],
        uncertainty={
            "table_kw": rounded(float((table_kw * np.hypot(spread, SCALE_ERROR)).max()), 2)
        },
        derived=derived | {"lowest_soe_pct": float(soe[0]), "highest_soe_pct": float(soe[-1])},
    )


def _short_circuit(battery: Battery, soe_pct: Array) -> Array:
    energy = soe_pct / 100 * battery.capacity
    return physics.short_circuit_power(battery, energy, battery.reference_c)


def _stored(charge: Charge, battery: Battery | None) -> Array:
    assert charge.energy is not None
    if battery is None:
        return charge.energy
    terminal, short_circuit = (
        charge.energy / charge.seconds,
        _short_circuit(battery, charge.soe_pct),
    )
    return -physics.internal_power(battery, -terminal, short_circuit) * charge.seconds


def _terminal(stored: Array, soe_pct: Array, battery: Battery | None) -> Array:
    """The inverse of `physics.internal_power`."""
    if battery is None:
        return stored
    return (
        stored * (1 + stored / _short_circuit(battery, soe_pct)) / (1 - battery.charge_loss_share)
    )


def _capacity(charges: Sequence[Charge], battery: Battery | None) -> tuple[float, float]:
    """The energy of a hundred points, and its 95 % interval if the SoE is good to a point."""
    by_point = np.concatenate([_stored(charge, battery) for charge in charges]) / KWH
    capacity_kwh = 100 * float(by_point.mean())
    if problem := out_of_range(Battery, {"capacity_kwh": capacity_kwh}):
        raise InputError(f"{problem}; check the units of the time and the power")
    return capacity_kwh, capacity_kwh * np.hypot(np.sqrt(len(charges)) / len(by_point), SCALE_ERROR)


def _capacity_remarks(
    implied_kwh: float, spread_kwh: float, given_kwh: float | None, battery: Battery | None
) -> list[str]:
    loss = "net of the car file's loss" if battery else "the battery's loss included (see --race)"
    remarks = [f"The log implies a capacity of {implied_kwh:.3g} +/- {spread_kwh:.2g} kWh, {loss}."]
    if given_kwh and abs(given_kwh - implied_kwh) > max(
        spread_kwh, _CAPACITY_TOLERANCE * given_kwh
    ):
        remarks.append(
            f"With the {given_kwh:g} kWh given, charge times will be "
            f"{given_kwh / implied_kwh - 1:+.0%} off; check capacity_kwh."
        )
    return remarks


def _fastest(paces: Array) -> list[int]:
    """The charges that no other one outruns. Each row is seconds per joule, by SoE."""
    kept: list[int] = []
    for n in np.argsort(np.nanquantile(paces, 0.25, axis=1)):
        shared = np.isfinite(paces[n] + paces[kept])
        own, others = (np.where(shared, x, 0).sum(axis=1) for x in (paces[n], paces[kept]))
        if (own <= _SLOWER * others).all():
            kept.append(int(n))
    return kept


def _table(soe: Array, pace: Array) -> tuple[Array, Array, Array]:
    """The points' SoE, their power, and half its 95 % interval as a share."""
    # The second difference of white noise has six times its variance. Steps are too few to count.
    noise = np.quantile(abs(np.diff(np.log(pace), 2)), 0.68) / np.sqrt(6)
    width = min(int((noise / _TOLERANCE) ** 2), 4) | 1
    smooth = uniform_filter1d(pace, width, mode="nearest")
    chosen = [0, len(soe) - 1]
    while len(chosen) < _MAX_POINTS:
        miss = abs(np.log(np.interp(soe, soe[chosen], 1 / smooth[chosen]) * smooth))
        if miss.max() < max(_TOLERANCE, 3 * noise / width):
            break
        chosen = sorted([*chosen, int(miss.argmax())])

    def residuals(x: Array) -> Array:
        return (_pace(soe, soe[chosen], np.exp(x)) - pace) / smooth

    result = least_squares(residuals, -np.log(smooth[chosen]))
    spread = np.sqrt(np.diag(np.linalg.pinv(result.jac.T @ result.jac)))
    return soe[chosen], np.exp(result.x), 2 * max(rms(result.fun), noise) * spread


def _pace(soe: Array, points: Array, power: Array) -> Array:
    """The table's mean seconds per joule, within half a point of each SoE."""
    return np.mean(1 / np.interp(soe[:, None] + np.linspace(-0.4, 0.4, 5), points, power), axis=1)


def _unseen(soe: Array) -> str:
    """The ranges of SoE that no charge covers."""
    edges = np.concatenate([[0], soe, [100]])
    ranges = [f"{edges[n]:g} to {edges[n + 1]:g} %" for n in np.flatnonzero(np.diff(edges) > 1)]
    return " or ".join(ranges)
