"""The base class of the screen's panels, and helpers for laying out styled lines."""

from collections.abc import Iterable, Sequence
from typing import ClassVar

from rich.cells import cell_len
from textual.content import Content
from textual.geometry import Size
from textual.widget import Widget

from strategist.ui.formatting import printable
from strategist.ui.view_model import ViewModel

Piece = str | tuple[str, str]
"""Text, or text and its style. It is never read as markup."""
Line = Sequence[Piece]

LABEL = "$secondary"
STRONG = "bold"
GOOD = "bold $success"
WARN = "bold $warning"
BAD = "bold $error"
# From these sizes on, the screen has room for more.
WIDE_COLUMNS, TALL_ROWS = 116, 38


class Panel(Widget):
    """Draws lines of text from the view model, and repaints only when they have changed."""

    ALLOW_SELECT = False
    FADES: ClassVar[bool] = True
    """Whether it loses its colours while the advice is stale."""
    GROWS: ClassVar[bool] = False
    """Whether its height follows its lines."""

    def __init__(self, view: ViewModel) -> None:
        super().__init__()
        self.view = view
        self._lines: list[Line] = []
        self._faded = False
        self._drawn_at = Size(0, 0)
        self._titles = ("", "")

    def draw(self, width: int, height: int) -> Iterable[Line]:
        raise NotImplementedError

    def redraw(self) -> None:
        rows = len(self._lines)
        if self.size.width and self._update_lines():
            self.refresh(layout=self.GROWS and len(self._lines) != rows)

    def on_show(self) -> None:
        self.redraw()

    def set_title(self, title: str, subtitle: str = "") -> None:
        if (title, subtitle) != self._titles:
            self._titles = (title, subtitle)
            self.border_title = Content(f" {printable(title)} ") if title else None
            self.border_subtitle = Content(subtitle) if subtitle else None
            self.call_later(self.refresh)  # A repaint that is asked for during one is lost.

    def render(self) -> Content:
        if self.size != self._drawn_at and not self.GROWS:
            self._update_lines()
        pieces: list[Piece] = []
        for line in self._lines:
            for piece in line:
                text, style = (piece, "") if isinstance(piece, str) else piece
                pieces.append((printable(text), LABEL if self._faded else style))
            pieces.append("\n")
        return Content.assemble(*pieces[:-1])

    def _update_lines(self) -> bool:
        """Returns whether anything has changed."""
        before, self._drawn_at = (self._lines, self._faded), self.size
        try:
            self._lines = list(self.draw(*self._drawn_at))
        except (ArithmeticError, ValueError):
            # One absurd number from the wire must not take the other panels down.
            self._lines = [[("A value here is out of range", BAD)]]
        self._faded = self.FADES and self.view.staleness() is not None
        return (self._lines, self._faded) != before


def length(line: Line) -> int:
    return sum(cell_len(piece if isinstance(piece, str) else piece[0]) for piece in line)


def first_fit(width: int, *choices: Line) -> Line:
    """The first of the lines that fits, or else the last."""
    return next((line for line in choices if length(line) <= width), choices[-1])


def spread(left: Line, right: Line, width: int) -> Line:
    return [*left, " " * max(2, width - length(left) - length(right)), *right]
