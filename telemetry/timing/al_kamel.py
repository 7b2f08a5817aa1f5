"""Reads lap timing in the Al Kamel layout, as WEC, IMSA and Formula E publish it."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from telemetry.errors import ReadError
from telemetry.messages.inbound import Flag
from telemetry.tables.table import Array, Table, read_table
from telemetry.timing.cautions import (
    TimedCaution,
    behind_safety_car,
    find_cautions,
    flags_under,
    with_fcy_as,
)
from telemetry.timing.laps import CarLaps
from telemetry.timing.rmonitor.recording import is_recording
from telemetry.units import DAY_S

LIMIT_MB = 50
_NEEDED = ("NUMBER", "LAP_NUMBER", "ELAPSED", "CROSSING_FINISH_LINE_IN_PIT")
_FLAGS: dict[str, Flag] = {
    "GF": "green",
    "FCY": "fcy",
    "VSC": "fcy",
    "C60": "code60",
    "SF": "sc",
    "SC": "sc",
    "RF": "red",
    "FF": "finish",
}


@dataclass(frozen=True, eq=False)
class CarTiming(CarLaps):
    number: str
    """As painted on the car: 007 and 7 are different cars."""
    team: str
    class_name: str

    @property
    def laps(self) -> int:
        return int(self.lap_numbers[-1])

    @property
    def elapsed_s(self) -> float:
        return float(self.crossings_s[-1])


@dataclass(frozen=True, eq=False)
class RaceTiming:
    path: Path
    rows: int
    cars: dict[str, CarTiming]
    """In their order on the road at the finish."""
    cautions: tuple[TimedCaution, ...]
    lap_length_m: float | None
    """From the laps' mean speeds, where the file gives them."""
    notes: tuple[str, ...]

    @property
    def winner(self) -> CarTiming:
        return next(iter(self.cars.values()))

    def car(self, number: str | None) -> CarTiming:
        """The car of that number, or the winner."""
        if number is None:
            return self.winner
        if (car := self.cars.get(number.strip().removeprefix("#"))) is None:
            cars = ", ".join(sorted(self.cars, key=lambda n: (len(n), n))[:100])
            raise ReadError(f"{self.path} has no car {number!r}; give --car one of {cars}")
        return car

    @property
    def leader_crossings_s(self) -> Array:
        """When each lap of the race was first completed, by whichever car."""
        first = np.full(self.winner.laps, np.inf)
        for car in self.cars.values():
            np.minimum.at(first, car.lap_numbers - 1, car.crossings_s)
        return first[np.isfinite(first)]

    @property
    def duration_s(self) -> float:
        """The scheduled length, inferred: the roundest time within the winner's last two laps."""
        finish_s, laps_s = self.winner.elapsed_s, self.winner.lap_times_s[-2:].sum()
        for step in (3600, 600, 300, 60, 1):
            if finish_s % step < laps_s and finish_s > step:
                return finish_s // step * step
        return finish_s


def read_timing(path: Path, fcy: Literal["auto", "fcy", "code60", "sc"] = "auto") -> RaceTiming:
    """`fcy` is what the file's FCY stands for, which differs from one series to the next."""
    if is_recording(path):
        raise ReadError(
            f"{path} is an RMonitor recording, whose one yellow flag does not tell the kinds of "
            "caution apart; give the race's lap analysis CSV in Al Kamel's layout"
        )
    table = read_table(path, LIMIT_MB, as_text=True)
    columns = _TimingColumns(table)
    rows_of: dict[str, list[int]] = {}
    for row, number in enumerate(columns.number):
        rows_of.setdefault(number, []).append(row)
    cars = [columns.car(number, np.array(rows)) for number, rows in rows_of.items()]
    cars.sort(key=lambda car: (-car.laps, car.elapsed_s))

    notes = list(table.notes)
    has_flags = any(code in _FLAGS for code in columns.flag)
    if not has_flags:
        notes.append("the file has no flags, so its cautions are inferred from lap times")
    if unknown := sorted(set(columns.flag) - {"", *_FLAGS}):
        notes.append(f"unknown flags are taken for the flag before them: {unknown[:5]}")
    if gapped := [car.number for car in cars if len(car.lap_numbers) < car.laps]:
        notes.append(f"some laps are not listed for the cars {gapped[:10]}")
    cautions = find_cautions(cars, has_flags)
    if fcy != "auto":
        cautions = with_fcy_as(fcy, cautions)
    elif yellows := [c for c in cautions if c.flag == "fcy" and not c.inferred]:
        safety_car, evidence = behind_safety_car(cars, yellows)
        cautions = with_fcy_as("sc" if safety_car else "fcy", cautions)
        meaning, other = ("a safety car", "fcy") if safety_car else ("a speed limit", "sc")
        notes.append(
            f"FCY is read as {meaning}: {evidence}. To overrule that, set timing.fcy in the race "
            f"file, or add --set timing.fcy={other}"
        )
    by_number = {car.number: replace(car, flags=flags_under(cautions, car)) for car in cars}
    return RaceTiming(path, len(table), by_number, cautions, columns.lap_length_m(), tuple(notes))


class _TimingColumns:
    """The columns that matter, parsed for all cars at once."""

    def __init__(self, table: Table) -> None:
        self._table = table
        found = [column for name in _NEEDED if (column := table.find(name)) is not None]
        if missing := [name for name in _NEEDED if table.find(name) is None]:
            raise ReadError(
                f"{table.path} has no column {', '.join(missing)}; "
                "a timing file is the lap analysis CSV in Al Kamel's layout"
            )
        number, self._lap_column, self._elapsed_column, in_pit = found
        self.number = table.text(number)
        if "" in self.number:
            raise table.refusal(self.number.index(""), number, "give the car's number")
        self.lap = table.numbers(self._lap_column)
        if (odd := np.flatnonzero((self.lap % 1 != 0) | (self.lap < 1) | (self.lap > 1e5))).size:
            raise table.refusal(odd[0], self._lap_column, "laps are counted from 1")
        self.elapsed_s = table.seconds(self._elapsed_column)
        self.in_pit = np.array([mark.upper() == "B" for mark in table.text(in_pit)])
        self.lap_time_s = self._seconds("LAP_TIME")
        self.pit_time_s = np.nan_to_num(self._seconds("PIT_TIME"))
        self.flag = [code.upper() for code in self._text("FLAG_AT_FL")]
        self.team, self.class_name = self._text("TEAM"), self._text("CLASS")

    def car(self, number: str, rows: NDArray[np.int64]) -> CarTiming:
        rows = self._in_order(rows)
        laps, crossings_s = self.lap[rows].astype(np.int64), self.elapsed_s[rows]
        # Some files start their clock again after 24 h.
        wraps = np.diff(crossings_s, prepend=0) < -DAY_S / 2
        crossings_s = crossings_s + DAY_S * np.cumsum(wraps)
        steps_s = np.diff(crossings_s, prepend=0)
        if (back := np.flatnonzero(steps_s <= 0)).size:
            raise self._table.refusal(
                rows[back[0]],
                self._elapsed_column,
                f"that is not after car {number}'s lap before; a spreadsheet may have dropped "
                "the hours, so use the file as it was published",
            )
        listed_s = self.lap_time_s[rows]
        lap_times_s = np.where(listed_s > 0, listed_s, steps_s / np.diff(laps, prepend=0))
        flags: list[Flag] = ["green"]
        for row in rows:
            flags.append(_FLAGS.get(self.flag[row], flags[-1]))
        return CarTiming(
            laps,
            crossings_s,
            lap_times_s,
            tuple(laps[self.in_pit[rows]].tolist()),
            self.pit_time_s[rows],
            tuple(flags[1:]),
            number,
            self.team[rows[0]],
            self.class_name[rows[0]],
        )

    def lap_length_m(self) -> float | None:
        if (column := self._table.find("KPH")) is None:
            return None
        lengths_m = self._table.numbers(column, gaps=True) / 3.6 * self.lap_time_s
        return float(np.median(lengths_m[lengths_m > 0])) if (lengths_m > 0).any() else None

    def _in_order(self, rows: NDArray[np.int64]) -> NDArray[np.int64]:
        """One car's rows by lap, without those that repeat another."""
        rows = rows[np.argsort(self.lap[rows], kind="stable")]
        again = np.diff(self.lap[rows], prepend=0) == 0
        if (clash := np.flatnonzero(again & (np.diff(self.elapsed_s[rows], prepend=0) != 0))).size:
            raise self._table.refusal(
                rows[clash[0]],
                self._lap_column,
                f"car {self.number[rows[0]]} has that lap twice; a spreadsheet may have made one "
                "car of two such as 007 and 7, so use the file as it was published",
            )
        return rows[~again]

    def _text(self, name: str) -> list[str]:
        column = self._table.find(name)
        return [""] * len(self._table) if column is None else self._table.text(column)

    def _seconds(self, name: str) -> Array:
        if (column := self._table.find(name)) is None:
            return np.full(len(self._table), np.nan)
        return self._table.seconds(column, gaps=True)
