"""The two palettes. `secondary` is the grey of labels and of anything that is out of date."""

from textual.theme import Theme

DARK = Theme(
    name="pitwall-dark",
    dark=True,
    background="#0c1016",
    surface="#171e28",
    panel="#394556",
    foreground="#e8edf4",
    secondary="#8b98a9",
    primary="#5cc8ff",
    success="#45d67f",
    warning="#ffd23f",
    error="#ff6464",
    accent="#d79bff",
)
LIGHT = Theme(
    name="pitwall-light",
    dark=False,
    background="#ffffff",
    surface="#edf0f4",
    panel="#bcc5d1",
    foreground="#10151c",
    secondary="#5a6675",
    primary="#0060ac",
    success="#067538",
    warning="#9a5b00",
    error="#c41a1a",
    accent="#7d2fc0",
)
