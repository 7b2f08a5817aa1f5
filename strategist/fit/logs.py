"""Runs the thermal fit for each part whose temperature is in the logs."""

from collections.abc import Mapping, Sequence
from contextlib import suppress

from strategist.fit.heat import COPPER_SHARE, Part, copper_loss, read_heat_record
from strategist.fit.result import Fit
from strategist.fit.thermal import fit_thermal
from strategist.model.car import Car, MotorLoss
from strategist.model.errors import InputError
from telemetry.errors import ReadError
from telemetry.logs.export import Log


def fit_logs(
    logs: Sequence[Log],
    car: Car | None,
    coolants_c: Mapping[Part, float | None],
    predict_from_s: float | None = None,
) -> tuple[list[Fit], list[str]]:
    """The fits, and why a part or a log was left out. With no fit at all, the logs are refused."""
    fits, problems = [], []
    for part, coolant_c in coolants_c.items():
        records, copper = [], _assumed_copper(logs) if part == "motor" and not car else None
        for log in logs:
            columns, signal = log.columns, f"{part}_c"
            try:
                if columns.has(signal):
                    records.append(read_heat_record(log, part, car, copper))
                elif columns.candidates(signal):
                    raise InputError(columns.problem(signal))
            except InputError as error:
                problems.append(f"no {part} fit from {log.path}: {error}")
        try:
            if records:
                fits.append(fit_thermal(part, records, coolant_c, predict_from_s))
                fits += [_assumed_loss(copper)] if copper else []
        except InputError as error:
            problems.append(f"no {part} fit from {', '.join(str(x.path) for x in logs)}: {error}")
    if problems and not fits:
        raise InputError("\n".join(problems))
    if not fits:
        columns = logs[0].columns
        raise columns.refusal([columns.problem("motor_c"), f"or {columns.problem('battery_c')}"])
    return fits, problems


def _assumed_copper(logs: Sequence[Log]) -> float | None:
    if any(log.columns.has("motor_loss_w") for log in logs):
        return None
    # Reading each log's heat names the fault.
    with suppress(InputError, ReadError):
        return copper_loss([log for log in logs if log.columns.has("motor_c")])
    return None


def _assumed_loss(copper: float) -> Fit:
    remarks = [
        f"Assumed, not fitted: a copper loss of about {COPPER_SHARE:.0%} of the log's energy.",
        "The motor's keys hold only with this table. To keep your car file's, give --race.",
    ]
    values = dict.fromkeys(MotorLoss.model_fields, 0.0) | {"force2_w_per_n2": copper}
    return Fit("motor.loss", values, {}, remarks, [])
