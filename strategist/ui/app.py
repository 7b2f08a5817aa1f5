"""The screen that `watch`, `demo` and `replay` share."""

import asyncio
import gc
import math
from collections.abc import Sequence
from functools import partial
from typing import ClassVar

from textual import events
from textual.app import App, ComposeResult
from textual.binding import Binding, BindingType

from strategist.ui.commands import (
    COMMAND_TYPES,
    PASSED,
    Command,
    CommandType,
    driver_names,
    new_id,
    parse_time,
    parse_undo,
    parse_what_if,
)
from strategist.ui.formatting import race_time
from strategist.ui.plausibility import disagreements
from strategist.ui.queue import PASSING_KEY
from strategist.ui.source import Playback, Source
from strategist.ui.themes import DARK, LIGHT
from strategist.ui.transport import Transport
from strategist.ui.view_model import ViewModel
from strategist.ui.what_if import comparison
from strategist.ui.widgets.alarm_bar import AlarmBar
from strategist.ui.widgets.call_board import CallBoard
from strategist.ui.widgets.key_bar import KeyBar
from strategist.ui.widgets.pages import PAGES, Pages
from strategist.ui.widgets.panel import WIDE_COLUMNS, Panel
from strategist.ui.widgets.prompt import Intent, Parser, Prompt
from strategist.ui.widgets.race_bar import RaceBar
from strategist.ui.widgets.title_bar import TitleBar
from telemetry.messages.inbound import StateControl, WhatIfRequest
from telemetry.messages.status import WhatIfReply

FRAME_S = 0.25
"""The time between redraws, however fast messages come: they only update the view model."""
WHAT_IF_S = 20.0
KEY_REPEAT_S = 2.0
"""A key that sends at once is taken as held, or pressed twice, within this time."""

_KEYS = {
    **{kind.key: f"command({number})" for number, kind in enumerate(COMMAND_TYPES)},
    **{str(number): f"page('{page}')" for number, page in enumerate(PAGES, 1)},
    PASSING_KEY: "safety_car_passing",
    "u": "undo",
    "w": "what_if",
    "a": "acknowledge",
    "tab": "turn_page(1)",
    "shift+tab": "turn_page(-1)",
    "question_mark,h,f1": "page('help')",
    "escape": "page('overview')",
    "up": "move(-1)",
    "down": "move(1)",
    "pageup": "move(-10)",
    "pagedown": "move(10)",
    "d": "switch_theme",
    "q": "quit",
    "space": "replay_pause",
    "n": "replay_step",
    "plus,equals_sign": "replay_speed(1)",
    "minus": "replay_speed(-1)",
    "left": "replay_skip(-300)",
    "right": "replay_skip(300)",
    "j": "replay_jump",
}


class PitwallApp(App[None]):
    TITLE = "pitwall"
    CSS_PATH = "app.tcss"
    ENABLE_COMMAND_PALETTE = False
    AUTO_FOCUS = None
    HORIZONTAL_BREAKPOINTS = [(0, "-narrow"), (WIDE_COLUMNS, "-wide")]  # noqa: RUF012
    # With priority a key acts before the next is read, so fast typing lands in the prompt it opens.
    BINDINGS: ClassVar[list[BindingType]] = [
        *(Binding(keys, action, priority=True) for keys, action in _KEYS.items()),
        Binding("ctrl+c", "quit", priority=True),
    ]

    def __init__(
        self, source: Source, *, playback: Playback | None = None, read_only: bool = False
    ) -> None:
        super().__init__()
        self.view = ViewModel(playback, read_only=read_only)
        self.failure: Exception | None = None
        """What ended the source's updates, if they failed."""
        self._source = source
        if playback:
            self._transport = Transport(playback)
        self._pages = Pages(self.view)
        self._prompt = Prompt()
        self._what_if_id: str | None = None
        self._passing_at = -math.inf
        self.register_theme(DARK)
        self.register_theme(LIGHT)
        self.theme = DARK.name

    def compose(self) -> ComposeResult:
        yield TitleBar(self.view)
        yield RaceBar(self.view)
        yield CallBoard(self.view)
        yield AlarmBar(self.view)
        yield self._pages
        yield KeyBar(self.view)
        yield self._prompt

    def on_mount(self) -> None:
        self._panels = list(self.query(Panel))
        self.run_worker(self._listen())
        self.set_interval(FRAME_S, self.draw_frame)

    async def on_event(self, event: events.Event) -> None:
        if self._prompt.is_open and isinstance(event, events.Key | events.Paste):
            if not event.is_forwarded:  # Else it was pressed before the prompt opened.
                self._prompt.type_in(event)
        else:
            await super().on_event(event)

    def draw_frame(self) -> None:
        if not self.is_running:
            return  # The timer outlives the widgets when the screen closes.
        for description in self.view.poll_confirmations():
            self.notify(f"Applied: {description}", markup=False)
        self._redraw_panels()

    def check_action(self, action: str, parameters: tuple[object, ...]) -> bool:
        return self.view.playback is not None or not action.startswith("replay_")

    def action_command(self, number: int) -> None:
        kind = COMMAND_TYPES[number]
        if self.view.read_only:
            self._refuse_to_send()
        else:
            examples = (kind.word == "driver" and driver_names(self.view)) or kind.examples
            self._open_prompt(kind.title, examples, partial(self._parse_command, kind))

    def action_safety_car_passing(self) -> None:
        if self.view.read_only:
            self._refuse_to_send()
            return
        try:
            intent = self._parse_command(PASSED, "now")
        except ValueError as error:
            self.notify(f"Nothing sent: {error}", severity="warning", markup=False)
            return
        before, self._passing_at = self._passing_at, self.view.now()
        if self._passing_at - before > KEY_REPEAT_S:
            intent.execute()

    def action_undo(self) -> None:
        # The list stays as it was when the prompt opened, so that a number keeps its meaning.
        rows = self.view.state.controls if self.view.state else []
        if self.view.read_only:
            self._refuse_to_send()
        elif not rows:
            self.notify("There is no control to withdraw", severity="warning")
        else:
            listed = [f"{n}  {race_time(row.t_s)}  {row.text}" for n, row in enumerate(rows, 1)]
            title = "Undo: the latest control, or type the number of another"
            self._open_prompt(
                title, (), lambda text: self._sending(parse_undo(text, rows)), listed, default="1"
            )

    def action_what_if(self) -> None:
        if self.view.read_only and self.view.playback is None:
            self._refuse_to_send()
        else:
            examples = ("sc 10min", "box now", "penalty 30, charger 250")
            self._open_prompt("What if (changes nothing)", examples, self._parse_what_if)

    def action_acknowledge(self) -> None:
        self.view.alarms.acknowledge()
        self._redraw_panels()

    def action_page(self, page: str) -> None:
        self._pages.open(page)

    def action_turn_page(self, step: int) -> None:
        self._pages.turn(step)

    def action_move(self, rows: int) -> None:
        self._pages.move(rows)

    def action_switch_theme(self) -> None:
        self.theme = LIGHT.name if self.theme == DARK.name else DARK.name

    def action_replay_pause(self) -> None:
        self._transport.pause_or_play()
        self._redraw_panels()

    def action_replay_step(self) -> None:
        self._transport.step_lap()

    def action_replay_speed(self, direction: int) -> None:
        self._transport.change_speed(direction)
        self._redraw_panels()

    def action_replay_skip(self, seconds: float) -> None:
        self._transport.skip(seconds)

    def action_replay_jump(self) -> None:
        self._open_prompt("Jump to a race time", ("1:10:00", "90min"), self._parse_jump)

    def _refuse_to_send(self) -> None:
        self.notify("Read-only: this screen sends nothing", severity="warning")

    def _open_prompt(
        self,
        title: str,
        examples: tuple[str, ...],
        parser: Parser,
        above: Sequence[str] = (),
        default: str = "",
    ) -> None:
        self._what_if_id = None
        self._prompt.open(title, examples, parser, above, default)

    def _redraw_panels(self) -> None:
        for panel in self._panels:
            panel.redraw()

    async def _listen(self) -> None:
        try:
            async for update in self._source.updates():
                if isinstance(update, WhatIfReply):
                    self._show_what_if(update)
                else:
                    self.view.apply(update)
        except Exception as error:  # noqa: BLE001 - `show` raises it once the terminal is restored
            self.failure = error
            self.exit()

    def _parse_command(self, kind: CommandType, text: str) -> Intent:
        if kind is PASSED and not (self.view.state and self.view.state.queue):
            raise ValueError("there is no queue behind a safety car")
        command = kind.parse(text, self.view)
        control = command.control
        if isinstance(control, StateControl) and (gaps := disagreements(control, self.view)):
            title, parser = "NOT SENT YET: far from the live feed", partial(self._confirm, command)
            ask = partial(self._open_prompt, title, (), parser, gaps, default="no")
            return Intent(f"checks it against the feed: {command.description}", ask)
        return self._sending(command)

    def _confirm(self, command: Command, text: str) -> Intent:
        """Takes a whole word, which neither a second Enter nor the next command can give."""
        if text.lower() != "yes":
            raise ValueError("type yes to send it all the same")
        return self._sending(command)

    def _sending(self, command: Command) -> Intent:
        return Intent(f"sends: {command.description}", lambda: self.run_worker(self._send(command)))

    def _parse_what_if(self, text: str) -> Intent:
        self._what_if_id = None
        commands = parse_what_if(text, self.view)
        request = WhatIfRequest(id=new_id(), controls=[command.control for command in commands])
        text = "asks: " + "; ".join(command.description for command in commands)
        return Intent(text, lambda: self.run_worker(self._ask(request)), stays_open=True)

    def _parse_jump(self, text: str) -> Intent:
        t_s = parse_time(text.strip())
        return Intent(f"jumps to {race_time(t_s)}", partial(self._transport.jump, t_s))

    async def _send(self, command: Command) -> None:
        control_id = str(command.control.id)
        self.view.await_confirmation(
            control_id, command.description, command.control.type == "undo"
        )
        try:
            await self._source.send(command.control)
        except (ConnectionError, TimeoutError) as error:
            self.view.mark_undelivered(control_id, error)

    async def _ask(self, request: WhatIfRequest) -> None:
        self._what_if_id = request.id
        self._prompt.show_reply("Planning…", "$secondary")
        cause, wait_s = "the daemon did not reply", WHAT_IF_S
        try:
            await self._source.send(request)
        except TimeoutError as error:
            cause += f", and {error}"
            if self._what_if_id == request.id:
                self._prompt.show_reply(f"No reply yet: {error}", "$warning")
        except ConnectionError as error:
            cause, wait_s = str(error), 0.0
        await asyncio.sleep(wait_s)
        self._show_what_if(WhatIfReply(id=request.id, error=cause))

    def _show_what_if(self, reply: WhatIfReply) -> None:
        """Shows a reply, unless it is to another screen's what-if or to one since edited."""
        if reply.id == self._what_if_id:
            self._what_if_id = None
            self._prompt.show_reply(comparison(reply, self.view.plan, self.view.swaps))


async def show(source: Source, playback: Playback | None = None, read_only: bool = False) -> None:
    """Runs the screen until the user quits, or raises what the source raised."""
    app = PitwallApp(source, playback=playback, read_only=read_only)
    # A full collection would walk every imported module, and hold up a key while it did.
    gc.freeze()
    await app.run_async()
    if app.failure:
        raise app.failure
    if app.return_code:
        raise SystemExit(app.return_code)
