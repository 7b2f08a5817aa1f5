"""The prompt. It reads back what Enter will do; Enter does nothing until the text parses."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from textual import events
from textual.content import Content
from textual.widgets import Static

from strategist.ui.formatting import printable

_MAX_LENGTH = 200


@dataclass(frozen=True)
class Intent:
    """What the text so far would do."""

    description: str
    execute: Callable[[], object]
    stays_open: bool = False


Parser = Callable[[str], Intent]
"""Raises ValueError, with the remedy, for text that means nothing yet."""


class Prompt(Static):
    """A one-line editor over the foot of the screen, so that the call stays in sight.

    The app hands it each key in turn. Textual's own Input takes digits at once but Enter and
    Backspace later, so that `30⏎1` arriving in one burst over a slow link would send 301.
    """

    def __init__(self) -> None:
        super().__init__()
        self._parser: Parser | None = None
        self._examples = ""
        self._above: Sequence[str] = ()
        self._default = ""
        self._text = ""

    @property
    def is_open(self) -> bool:
        return self._parser is not None

    def open(
        self,
        title: str,
        examples: tuple[str, ...],
        parser: Parser,
        above: Sequence[str] = (),
        default: str = "",
    ) -> None:
        """The lines `above` stay over the text. An empty line is read as `default`."""
        self._above, self._default = above, default
        self._parser, self._examples, self._text = parser, "  |  ".join(examples), ""
        self.border_title, self.border_subtitle = Content(title), Content("Esc closes")
        self._read_back()
        self.display = True

    def type_in(self, event: events.Key | events.Paste) -> None:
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
            intent.execute()

    def show_reply(self, text: str, style: str = "") -> None:
        reply = "\n".join(printable(line) for line in text.split("\n"))
        typed = (f"> {self._text}", "bold"), (" ", "reverse")
        above = (f"{printable(line)}\n" for line in self._above)
        self.update(Content.assemble(*above, *typed, "\n", (reply, style)))

    def _edit(self, text: str) -> None:
        self._text = text[:_MAX_LENGTH]
        self._read_back()

    def _close(self) -> None:
        self._parser, self.display = None, False

    def _read_back(self) -> Intent | None:
        text = self._text.strip() or self._default
        if self._parser is None or not text:
            self.show_reply(f"Type, for example:  {self._examples}", "$secondary")
            return None
        try:
            intent = self._parser(text)
        except ValueError as error:
            self.show_reply(f"Not yet: {error}", "$warning")
            return None
        self.show_reply(f"Enter {intent.description}", "bold $success")
        return intent
