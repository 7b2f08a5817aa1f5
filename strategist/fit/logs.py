"""Runs the thermal fit for each part whose temperature is in the logs."""

from collections.abc import Mapping, Sequence

from strategist.fit.heat import Part, read_heat_record
from strategist.fit.result import Fit
from strategist.fit.thermal import fit_thermal
from strategist.model.car import Car
from strategist.model.errors import InputError
from telemetry.logs.export import Log


def fit_logs(
    logs: Sequence[Log], car: Car | None, coolants_c: Mapping[Part, float | None]
) -> tuple[list[Fit], list[str]]:
    """The fits, and why a part or a log was left out. With no fit at all, the logs are refused."""
    fits, problems = [], []
    for part, coolant_c in coolants_c.items():
        records = []
        for log in logs:
            columns, signal = log.columns, f"{part}_c"
            try:
                if columns.has(signal):
                    records.append(read_heat_record(log, part, car))
                elif columns.candidates(signal):
                    raise InputError(columns.problem(signal))
            except InputError as error:
                problems.append(f"no {part} fit from {log.path}: {error}")
        try:
            fits += [fit_thermal(part, records, coolant_c)] if records else []
        except InputError as error:
            problems.append(f"no {part} fit from {', '.join(str(x.path) for x in logs)}: {error}")
    if problems and not fits:
        raise InputError("\n".join(problems))
    if not fits:
        columns = logs[0].columns
        raise columns.refusal([columns.problem("motor_c"), f"or {columns.problem('battery_c')}"])
    return fits, problems
