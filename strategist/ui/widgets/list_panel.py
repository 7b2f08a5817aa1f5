"""A panel that scrolls."""

from textual import events

from strategist.ui.widgets.panel import Panel


class ListPanel(Panel):
    """Draws only the rows in view, so that a 24 h race costs no more than a short one."""

    scrolled = 0
    """Rows from where the list opens."""

    def move(self, rows: int) -> None:
        self.scrolled += rows
        self.redraw()

    def in_view(self, title: str, total: int, room: int, opens_at: int = 0) -> slice:
        """The rows to draw. The title tells of those that are left out."""
        opens_at = max(0, min(opens_at, total - room))
        first = max(0, min(opens_at + self.scrolled, total - room))
        self.scrolled = first - opens_at
        beyond = [(first, "↑"), (total - first - room, "↓")]
        self.set_title(title + "".join(f"  {way} {rows} more" for rows, way in beyond if rows > 0))
        return slice(first, first + max(0, room))

    def on_mouse_scroll_down(self, event: events.MouseScrollDown) -> None:
        self.move(1)

    def on_mouse_scroll_up(self, event: events.MouseScrollUp) -> None:
        self.move(-1)
