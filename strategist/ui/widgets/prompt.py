"""A line to type on. It reads back what Enter will do, and Enter does nothing until it can."""

from collections.abc import Callable
from dataclasses import dataclass

from textual import events
from textual.content import Content
from textual.widgets import Static

from strategist.ui.formatting import printable

_LONGEST = 200


@dataclass(frozen=True)
class Intent:
    """What the text so far would do."""

    words: str
    carry_out: Callable[[], object]
    stays_open: bool = False


Reader = Callable[[str], Intent]
"""Raises ValueError, with the remedy, for text that means nothing yet."""


class Prompt(Static):
    """It lies over the foot of the screen, so that the call stays in sight.

    The app hands it each key in turn. Textual's own Input takes digits at once but Enter and
    Backspace later, so that `30⏎1` arriving in one burst over a slow link would send 301.
    """

    def __init__(self) -> None:
        super().__init__()
        self._reader: Reader | None = None
        self._examples = ""
        self._text = ""

    @property
    def is_open(self) -> bool:
        return self._reader is not None

    def open(self, title: str, examples: tuple[str, ...], reader: Reader) -> None:
        self._reader, self._examples, self._text = reader, "  |  ".join(examples), ""
        self.border_title, self.border_subtitle = Content(title), Content("Esc closes")
        self._read_back()
        self.display = True

    def take(self, event: events.Key | events.Paste) -> None:
        if isinstance(event, events.Paste):
            self._edit(self._text + printable(event.text))
        elif event.is_printable:
            self._edit(f"{self._text}{event.character}")
        elif event.key in ("backspace", "ctrl+u"):
            self._edit(self._text[:-1] if event.key == "backspace" else "")
        elif event.key in ("escape", "ctrl+c"):
            self._close()
        elif event.key == "enter" and (intent := self._read_back()):
            if not intent.stays_open:
                self._close()
            intent.carry_out()

    def say(self, text: str, style: str = "") -> None:
        reply = "\n".join(printable(line) for line in text.split("\n"))
        typed = (f"> {self._text}", "bold"), (" ", "reverse")
        self.update(Content.assemble(*typed, "\n", (reply, style)))

    def _edit(self, text: str) -> None:
        self._text = text[:_LONGEST]
        self._read_back()

    def _close(self) -> None:
        self._reader, self.display = None, False

    def _read_back(self) -> Intent | None:
        if self._reader is None or not self._text.strip():
            self.say(f"Type, for example:  {self._examples}", "$secondary")
            return None
        try:
            intent = self._reader(self._text)
        except ValueError as error:
            self.say(f"Not yet: {error}", "$warning")
            return None
        self.say(f"Enter {intent.words}", "bold $success")
        return intent
