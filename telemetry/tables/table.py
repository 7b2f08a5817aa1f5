"""Reads a CSV file in any common dialect, and refuses a bad row or cell by its line number."""

import io
import re
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from telemetry.errors import ReadError
from telemetry.tables.dialect import COMMENT, Layout, find_layout, key, split
from telemetry.text import read_text

Array = NDArray[np.float64]

MAX_COLUMNS = 5000
_CLOCK = (
    r"^(?:(?:([0-9]{1,4}):)?([0-9]{1,4}):(?=[0-5][0-9](?:\.[0-9]*)?$))?"
    r"([0-9]{1,9}(?:\.[0-9]*)?(?:[eE][-+]?[0-9]{1,2})?)$"
)
_MAX_SECONDS = 1e9
_HUGE = 1e20
_NO_NUMBER = r"\D*|#DIV/0!"
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+")


@dataclass(frozen=True, eq=False)
class Table:
    """Columns are addressed by their position, since names may repeat or be absent."""

    path: Path
    names: tuple[str, ...]
    """Without their units; empty where the file has no header."""
    units: tuple[str, ...]
    preamble: tuple[tuple[str, ...], ...]
    """The rows above the header."""
    notes: tuple[str, ...]
    decimal: str
    maker: str
    """As in `Layout`."""
    _cells: pd.DataFrame

    def __len__(self) -> int:
        return len(self._cells)

    @property
    def width(self) -> int:
        return self._cells.shape[1]

    @property
    def lines(self) -> NDArray[np.int64]:
        """The line of the file that each row stands on."""
        return self._cells.index.to_numpy()

    def label(self, column: int) -> str:
        return repr(self.names[column]) if self.names else f"column {column + 1}"

    def find(self, *spellings: str) -> int | None:
        """The column with the first of these names that the table has, with or without its unit."""
        labels = list(zip(self.names, self.units, strict=True))
        for spelling in spellings:
            wanted = key(spelling)
            found = [c for c, (n, u) in enumerate(labels) if wanted in (key(n), key(n + u))]
            exact = [column for column in found if self.names[column] == spelling]
            if len(found) > 1 and len(exact) != 1:
                raise ReadError(
                    f"{self.path}: columns {found[0] + 1} and {found[1] + 1} are both named "
                    f"{self.label(found[0])}; rename or remove one"
                )
            if found:
                return (exact or found)[0]
        return None

    def text(self, column: int) -> list[str]:
        """A column's cells. They keep their spelling (007) if the table was read `as_text`."""
        return self._strings(column).tolist()

    def numbers(self, column: int, gaps: bool = False) -> Array:
        """A column's values. With `gaps`, a cell with a word or nothing in it is NaN."""
        cells = self._cells[column]
        if self.is_numeric(column):
            values = cells.to_numpy(float, copy=True)
            may_be_nan = np.full(len(values), gaps)
        else:
            text = self._strings(column).str.normalize("NFKC").str.replace("−", "-")
            text = text.str.replace(r"(?<=\d) (?=\d{3}(?!\d))", "", regex=True)
            may_be_nan = gaps & text.str.fullmatch(_NO_NUMBER).to_numpy(bool)
            if self.decimal == ",":
                # Beside decimal commas a point could be either mark, so it must not parse.
                text = text.str.replace(".", "?").str.replace(",", ".")
            values = pd.to_numeric(text, errors="coerce").to_numpy(float, copy=True)
        # Some loggers write the largest float, 3.4e38, where they have no reading.
        may_be_nan |= gaps & ~np.isnan(values)
        unusable = ~(abs(values) < _HUGE)
        values[abs(values) < 1 / _HUGE] = 0
        if (refused := np.flatnonzero(unusable & ~may_be_nan)).size:
            mark = "comma" if self.decimal == "," else "point"
            remedy = f"write a plain number, with a decimal {mark} and no thousands separator"
            raise self.refusal(refused[0], column, remedy)
        values[unusable] = np.nan
        return values

    def seconds(self, column: int, gaps: bool = False) -> Array:
        """A column of times written as 41.2, 4.12E+01, 1:41.2 or 4:10:00."""
        text = self._strings(column).str.replace(",", ".")
        parts = text.str.extract(_CLOCK).astype(float).to_numpy()
        may_be_nan = gaps & text.str.fullmatch(_NO_NUMBER).to_numpy(bool)
        if (refused := np.flatnonzero(~(parts[:, 2] < _MAX_SECONDS) & ~may_be_nan)).size:
            raise self.refusal(refused[0], column, "write a time as 1:41.2 or 4:10:00")
        return np.round(np.nan_to_num(parts[:, :2]) @ [3600, 60] + parts[:, 2], 6)

    def is_numeric(self, column: int) -> bool:
        return bool(pd.api.types.is_numeric_dtype(self._cells[column]))

    def refusal(self, row: int, column: int, remedy: str) -> ReadError:
        """The error for one bad cell."""
        cell = self._strings(column).iloc[row][:40]
        found = f"holds {cell!r}" if cell else "has no value"
        where = f"{self.path}, line {self.lines[row]}"
        return ReadError(f"{where}: {self.label(column)} {found}; {remedy}")

    def _strings(self, column: int) -> pd.Series:
        cells = self._cells[column]
        if self.decimal == "," and cells.dtype == object:
            # A long column is parsed in blocks, and some of them may have become numbers.
            cells = cells.map(
                lambda x: str(x).replace(".", ",") if type(x) is float else x, na_action="ignore"
            )
        return cells.astype(str).where(cells.notna(), "").str.strip()


def read_table(path: Path, limit_mb: float = 20, as_text: bool = False) -> Table:
    text = read_text(path, limit_mb)
    layout = find_layout(text, str(path))
    if layout.width > MAX_COLUMNS:
        raise ReadError(f"{path} has over {MAX_COLUMNS} columns; export fewer channels")
    lines = text.split("\n")[layout.first_line : layout.end_line]
    del text
    if layout.maker == "vbo":
        lines = [line.replace("\t", " ") for line in lines]
    skipped = re.compile(rf'{COMMENT}|[\s"{re.escape(layout.separator)}]*$')
    rows = {n: x for n, x in enumerate(lines, layout.first_line + 1) if not skipped.match(x)}
    notes = []
    if rows and _is_cut_short(rows[last := max(rows)], layout):
        del rows[last]
        notes.append(f"line {last}, the last, is incomplete and was left out")
    if not rows:
        raise ReadError(f"{path} has no rows of numbers; export it again")
    decimal = _decimal_mark(list(rows.values()), layout.separator)
    cells = _parse(path, rows, layout, decimal, as_text)
    head = layout.names, layout.units, layout.preamble
    return Table(path, *head, tuple(notes), decimal, layout.maker, cells)


def _is_cut_short(line: str, layout: Layout) -> bool:
    return line.count('"') % 2 == 1 or len(split(line, layout.separator)) <= layout.numeric[-1]


def _decimal_mark(lines: list[str], separator: str) -> str:
    """The commoner decimal mark in a sample of rows from all over the table."""
    cells = [cell for line in lines[:: len(lines) // 200 + 1] for cell in split(line, separator)]
    commas = [cell for cell in cells if re.fullmatch(r"[-+−]?[\d.\s]*,\d+([eE][-+]?\d+)?", cell)]
    points = [cell for cell in cells if re.fullmatch(r"[-+−]?[\d,]*\.\d+([eE][-+]?\d+)?", cell)]
    if separator == ";" and not (commas or points):
        return "." if any(re.search(r"\.\d+\W*(;|$)", line) for line in lines) else ","
    # 1,234 could have a thousands separator, but semicolons between cells imply a decimal comma.
    certain = separator == ";" or not all(_THOUSANDS.fullmatch(cell) for cell in commas)
    return "," if certain and len(commas) > len(points) else "."


def _parse(
    path: Path, rows: dict[int, str], layout: Layout, decimal: str, as_text: bool
) -> pd.DataFrame:
    separator, width = layout.separator, layout.width
    for number, line in rows.items():
        # Counting is cheap; only a line that looks wrong is split.
        extra = line.count(separator) + 1 - width
        if extra < 0 or extra > line.endswith(separator) or line.count('"') % 2:
            _check_cells(f"{path}, line {number}", line, layout)
    with warnings.catch_warnings():
        # Columns of mixed types are sorted out by `Table.numbers`.
        warnings.simplefilter("ignore", pd.errors.DtypeWarning)
        try:
            cells = pd.read_csv(
                # The first line sets the width, whatever the rows leave off or add at their ends.
                io.BytesIO("\n".join([separator.join("x" * width), *rows.values()]).encode()),
                sep=r"\s+" if separator == " " else separator,
                header=0,
                names=range(width),
                usecols=range(width),
                index_col=False,
                decimal=decimal,
                skipinitialspace=True,
                dtype=str if as_text else None,
            )
            return cells.set_axis(list(rows))
        except ValueError as error:
            raise ReadError(f"{path} has quotes that do not pair up; export it again") from error


def _check_cells(where: str, line: str, layout: Layout) -> None:
    """Refuses a row whose cells may have slipped into other columns."""
    cells = split(line, layout.separator)
    if any(cells[layout.width :]):
        raise ReadError(
            f"{where} has {len(cells)} cells, and the table has {layout.width} columns; if its "
            "numbers hold commas, save the file with semicolons between the cells"
        )
    if len(cells) <= layout.numeric[-1]:
        raise ReadError(
            f"{where} has {len(cells)} of the table's {layout.width} cells; mend or remove it"
        )
    quoted = any(cell.strip().startswith('"') for cell in line.split(layout.separator))
    if quoted and line.count('"') % 2:
        raise ReadError(f"{where} has a quote that is not closed; keep each row on one line")
