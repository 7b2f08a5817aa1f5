"""A panel that scrolls."""

from textual import events

from strategist.ui.widgets.panel import Panel


class ListPanel(Panel):
    """Draws only the rows in view, so that a 24 h race costs no more than a short one."""

    first = 0

    def move(self, rows: int) -> None:
        self.first = max(0, self.first + rows)
        self.redraw()

    def in_view(self, title: str, total: int, room: int) -> slice:
        """The rows to draw. The title tells of those that are left out."""
        self.first = max(0, min(self.first, total - room))
        beyond = [(self.first, "↑"), (total - self.first - room, "↓")]
        self.set_title(title + "".join(f"  {way} {rows} more" for rows, way in beyond if rows > 0))
        return slice(self.first, self.first + max(0, room))

    def on_mouse_scroll_down(self, event: events.MouseScrollDown) -> None:
        self.move(1)

    def on_mouse_scroll_up(self, event: events.MouseScrollUp) -> None:
        self.move(-1)
