"""Lines drawn in braille, two dots across and four down in each character."""

import itertools
import math
from collections.abc import Sequence

Cell = tuple[int, int]
"""Column and row, from the top left."""

_BITS = ((0x01, 0x02, 0x04, 0x40), (0x08, 0x10, 0x20, 0x80))


def polyline(points: Sequence[tuple[float, float]], width: int, height: int) -> dict[Cell, str]:
    """The characters of a line through `points`, which run from (0, 0), bottom left, to (1, 1)."""
    dots = [(x * (2 * width - 1), (1 - y) * (4 * height - 1)) for x, y in points]
    cells: dict[Cell, int] = {}
    for (x0, y0), (x1, y1) in itertools.pairwise([*dots[:1], *dots]):
        steps = math.ceil(max(abs(x1 - x0), abs(y1 - y0), 1))
        for step in range(1, steps + 1):
            column, across = divmod(round(x0 + (x1 - x0) * step / steps), 2)
            row, down = divmod(round(y0 + (y1 - y0) * step / steps), 4)
            cells[column, row] = cells.get((column, row), 0) | _BITS[across][down]
    return {cell: chr(0x2800 + bits) for cell, bits in cells.items()}
