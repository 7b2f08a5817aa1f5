"""Opens the screen without a terminal, and reads it as a person would."""

import contextlib
import time

from textual.events import Key

from strategist.ui.app import PitwallApp
from strategist.ui.big_font import large
from strategist.ui.view_model import ViewModel
from tests.support.brokers import PATIENCE_S

LARGE = (120, 40)
SMALL = (80, 24)


class Clock:
    """A wall clock that stands still, so that a slow machine makes nothing stale."""

    def __init__(self):
        self.time = time.monotonic()

    def __call__(self):
        return self.time


def view_with(*updates, playback=None):
    view = ViewModel(playback, Clock())
    for update in updates:
        view.apply(update)
    return view


class Viewer:
    def __init__(self, app, pilot):
        self.app = app
        self.pilot = pilot

    @property
    def text(self):
        return "\n".join(strip.text for strip in self.app.screen._compositor.render_strips())

    async def press(self, *keys):
        """All in one burst, as over a slow link."""
        for key in keys:
            self.app.post_message(Key(key, {"space": " "}.get(key, key if len(key) == 1 else None)))
        await self.pilot.pause()

    async def enter(self, key, text):
        await self.press(key, *text, "enter")

    async def sees(self, *phrases, call=None, without=()):
        """Waits until the screen has each phrase, and the call in large letters."""
        wanted = [*phrases, *(large(call, self.app.size.width - 2) if call else ())]
        assert not call or call not in wanted, f"{call} has no large letters"
        deadline = time.monotonic() + PATIENCE_S
        while True:
            self.app.draw_frame()
            await self.pilot.pause(0.02)
            text = self.text
            if all(phrase in text for phrase in wanted) and not any(p in text for p in without):
                return text
            assert time.monotonic() < deadline, f"{phrases} {call} without {without}:\n{text}"


@contextlib.asynccontextmanager
async def viewing(source, size=LARGE, real_time=False, **options):
    app = PitwallApp(source, **options)
    if not real_time:
        app.view.now = Clock()
    async with app.run_test(size=size, notifications=True) as pilot:
        yield Viewer(app, pilot)
    assert app.failure is None
