from strategist.ui.braille import polyline
from strategist.ui.widgets.plot import Plot
from tests.strategist.ui.scenes import finish, green, state
from tests.strategist.ui.viewer import view_with


def marks(lines, style):
    """The cells drawn in `style`, as column and row."""
    found = set()
    for row, line in enumerate(lines):
        cells = [(mark, own) for text, own in line for mark in text]
        found |= {(x, row) for x, (mark, own) in enumerate(cells) if own == style and mark != " "}
    return found


def test_lines_land_on_the_right_dots():
    assert polyline([(0, 1), (1, 1)], 2, 2) == {(0, 0): "⠉", (1, 0): "⠉"}
    assert polyline([(0, 0), (0, 1)], 2, 2) == {(0, 0): "⡇", (0, 1): "⡇"}
    assert polyline([(0, 0), (1, 1)], 2, 1) == {(0, 0): "⡠", (1, 0): "⠊"}
    assert polyline([(1, 0)], 2, 2) == {(1, 1): "⢀"}


def test_the_past_lies_left_of_the_plan_and_each_stop_refills_the_battery():
    lines = list(Plot(view_with(*green()), "soe_pct").draw(44, 11))
    past, planned = marks(lines, "$foreground"), marks(lines, "$primary")
    assert max(x for x, _ in past) < min(x for x, _ in planned)
    # One column for each of laps 23 to 62, after a margin of four.
    refills = [x for x in range(44) if all((x, row) in past | planned for row in range(9))]
    assert [x - 4 + 23 for x in refills] == [30, 40, 50, 60]
    assert {row for _, row in marks(lines, "$error")} == {9}


def test_the_grid_and_the_finish_have_a_plot():
    assert marks(list(Plot(view_with(state(0)), "motor_c").draw(30, 6)), "$error")
    assert marks(list(Plot(view_with(*finish()), "motor_c").draw(30, 6)), "$foreground")
