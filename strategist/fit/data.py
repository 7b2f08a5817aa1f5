"""Opens the files of a fit, with the columns that the user named."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from strategist.model.errors import InputError
from telemetry import units
from telemetry.messages.channels import Channel
from telemetry.tables.columns import Columns, Quantities, Remedy
from telemetry.tables.table import read_table

_REMEDY = Remedy("--channel {}=COLUMN", "--channel {}=COLUMN:UNIT")


def open_files(
    paths: Sequence[Path],
    quantities: Quantities,
    options: Sequence[str] = (),
    mapped: Mapping[str, Channel] | None = None,
    limit_mb: float = 20,
) -> list[Columns]:
    """`options` are those of `--channel`; they override the race file's `mapped` channels."""
    named = dict(_channel(option, quantities) for option in options)
    channels = {**(mapped or {}), **named}
    files = [Columns(read_table(path, limit_mb), quantities, channels, _REMEDY) for path in paths]
    for name in named:
        if not any(columns.has(name) for columns in files):
            files[0].require(name)
    return files


def _channel(option: str, quantities: Quantities) -> tuple[str, Channel]:
    name, _, column = (part.strip() for part in option.partition("="))
    if name not in quantities or not column:
        raise InputError(
            f"--channel {option!r}: write NAME=COLUMN or NAME=COLUMN:UNIT, "
            f"where NAME is one of {', '.join(quantities)}"
        )
    field, _, unit = column.rpartition(":")
    with_unit = field and units.lookup(unit)
    return name, Channel(field=field, unit=unit) if with_unit else Channel(field=column)
