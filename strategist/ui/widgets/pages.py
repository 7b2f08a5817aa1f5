"""All that lies below the call, a page at a time."""

from textual.app import ComposeResult
from textual.containers import Horizontal, Vertical

from strategist.ui.view_model import ViewModel
from strategist.ui.widgets.driver import DriverPanel
from strategist.ui.widgets.field_page import FieldPage
from strategist.ui.widgets.gauges import Gauges
from strategist.ui.widgets.help_page import HelpPage
from strategist.ui.widgets.lift_points import LiftPoints
from strategist.ui.widgets.list_panel import ListPanel
from strategist.ui.widgets.log import LogPanel
from strategist.ui.widgets.panel import TALL_ROWS, WIDE_COLUMNS
from strategist.ui.widgets.pit_window import PitWindow
from strategist.ui.widgets.plot import Plot
from strategist.ui.widgets.safety_car import SafetyCar
from strategist.ui.widgets.stints import Stints
from strategist.ui.widgets.timeline import Timeline

PAGES = ("overview", "driver", "stints", "plots", "log", "field")

_PARTS = {
    "overview": ("#now", "#next", "Timeline"),
    "driver": ("#now", "LiftPoints"),
    "stints": ("Timeline", "#lists", "Stints"),
    "plots": ("#plots",),
    "log": ("#lists", "LogPanel"),
    "field": ("FieldPage",),
    "help": ("HelpPage",),
}
_SCROLLED: dict[str, type[ListPanel]] = {
    "driver": LiftPoints,
    "log": LogPanel,
    "field": FieldPage,
    "help": HelpPage,
}


class Pages(Vertical):
    """Parts are shown and hidden one by one: a CSS class would restyle them all, too slowly."""

    def __init__(self, view: ViewModel) -> None:
        super().__init__()
        self._view = view
        self._page = PAGES[0]

    def compose(self) -> ComposeResult:
        view = self._view
        yield Horizontal(DriverPanel(view), Gauges(view), id="now")
        yield Horizontal(PitWindow(view), SafetyCar(view), id="next")
        yield Timeline(view)
        yield Horizontal(Stints(view), LogPanel(view), id="lists")
        plots = Plot(view, "soe_pct"), Plot(view, "battery_c"), Plot(view, "motor_c")
        yield Horizontal(*plots, id="plots")
        yield LiftPoints(view)
        yield FieldPage(view)
        yield HelpPage(view)

    def on_resize(self) -> None:
        self._show_parts()

    def open(self, page: str) -> None:
        self._page = page
        for panel in self.query(ListPanel):
            panel.scrolled = 0
        self._show_parts()

    def turn(self, step: int) -> None:
        place = PAGES.index(self._page) if self._page in PAGES else -step
        self.open(PAGES[(place + step) % len(PAGES)])

    def move(self, rows: int) -> None:
        self.query_one(_SCROLLED.get(self._page, Stints)).move(rows)

    def _show_parts(self) -> None:
        """The overview takes in the other pages' parts as far as there is room."""
        shown, (width, height) = set(_PARTS[self._page]), self.screen.size
        if self._page == "overview":
            room = {"#lists": height >= 30, "Stints": True, "LogPanel": width >= WIDE_COLUMNS}
            room["#plots"] = height >= TALL_ROWS
            shown |= {part for part, fits in room.items() if fits}
        for part in {part for parts in _PARTS.values() for part in parts}:
            self.query_one(part).display = part in shown
