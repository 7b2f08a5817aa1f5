import re
from dataclasses import replace
from html.parser import HTMLParser

import pytest

from strategist.cli.options import load_map
from strategist.files.race_file import with_overrides
from strategist.model.units import clock
from strategist.race.inputs import CarState, PlannerInput
from strategist.race.planner import Planner
from strategist.report import briefing
from strategist.report.compare import compare
from strategist.report.html_page import render
from telemetry.messages.plan import Notice

NAMES = ("<script>alert(1)</script>", '"><img src=x>&amp;', r"$\frac{a$ {{ 7*7 }}", "[red]=1+1[/]")


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.html, self.tags, self.texts, self.rows = html, [], [], []
        self._in_cell = False
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))
        if tag == "tr":
            self.rows.append([])
        elif tag in ("td", "th"):
            self._in_cell = True
            self.rows[-1].append("")

    def handle_endtag(self, tag):
        self._in_cell &= tag not in ("td", "th")

    def handle_data(self, text):
        self.texts.append(text)
        if self._in_cell:
            self.rows[-1][-1] += text.strip()

    def count(self, tag):
        return [name for name, _ in self.tags].count(tag)


@pytest.fixture(scope="module")
def gathered(race, library):
    """The briefing for 2 h of the example, and the page that was written from it."""
    race = with_overrides(race, ["race.duration=2h"])
    planner, grid = Planner(race, library), PlannerInput(CarState.on_the_grid(race))
    compared = compare(planner, grid, planner.plan(grid, "dp"))
    data = briefing.gather(load_map(race), planner, grid, compared)
    return data, Page(render(data))


def test_the_stint_sheet_has_each_stint_of_the_plan(gathered):
    data, page = gathered
    sheet = [row for row in page.rows if len(row) == 15][1:]
    assert [int(row[1]) for row in sheet] == [stint.laps for stint in data.plan.stints]
    assert [row[11] for row in sheet[:-1]] == [clock(s.charge_s) for s in data.plan.stints[:-1]]
    assert (sheet[0][3], sheet[-1][3]) == (str(data.plan.pit_lap), "flag")


def test_the_page_has_its_charts_strategies_and_sensitivities(gathered):
    _, page = gathered
    assert page.count("svg") == 5
    first_cells = {row[0] for row in page.rows}
    assert {"Charging power", "Motor cooling", "Battery cooling", "Drag", "Pit loss"} <= first_cells
    assert {"This plan", "Always to full", "3 stops", "Best charge"} <= first_cells
    assert not re.search(r"\b(nan|inf|None)\b", " ".join(page.texts))


def test_the_page_refers_to_nothing_outside_itself(gathered):
    _, page = gathered
    links = [v for _, found in page.tags for k, v in found.items() if k.endswith(("href", "src"))]
    assert links
    assert all(link.startswith(("#", "data:")) for link in links)
    assert not re.search(r"https?:|@import|url\((?!#)", page.html)


def test_the_typical_stint_is_one_of_the_plans(gathered):
    data, _ = gathered
    typical, stint = data.typical, data.plan.stints[data.typical.number - 1]
    assert sum(typical.lap_times_s) == pytest.approx(stint.drive_s, abs=1)
    assert typical.soe_pct[[0, -1]] == pytest.approx([stint.soe_start_pct, stint.soe_end_pct], 1e-3)
    assert typical.motor_c.max() < data.race.car.motor.limit_c
    assert typical.lap.time_s == pytest.approx(typical.lap_times_s[stint.laps // 2], abs=0.05)
    assert typical.lap.lift_points


def test_the_best_regular_stint_is_as_fast_as_the_plans_middle_stints(gathered):
    data, _ = gathered
    stint = data.plan.stints[1]
    planned_kph = 3.6 * stint.laps * data.race.track.length / (stint.drive_s + stint.stop_s)
    assert max(row.speed_kph for row in data.regular) == pytest.approx(planned_kph, rel=0.003)


def test_drivers_swaps_and_a_broken_rule_are_on_the_page(gathered):
    data, _ = gathered
    race = with_overrides(data.race, ["swap.time=90", f"drivers.names={list(NAMES[:2])}"])
    stints = [
        stint.model_copy(update={"driver": NAMES[i % 2], "charge_s": 0.0})
        for i, stint in enumerate(data.plan.stints)
    ]
    warnings = [Notice(code="min_rest", text="Too short a rest.")]
    plan = data.plan.model_copy(update={"stints": stints, "warnings": warnings})
    bare = {"regular": (), "typical": None, "sensitivities": ()}

    page = Page(render(replace(data, race=race, plan=plan, driver_totals={NAMES[1]: 61}, **bare)))

    sheet = [row for row in page.rows if len(row) == 14][1:]
    assert [row[1] for row in sheet] == [stint.driver for stint in stints]
    assert [row[11] for row in sheet] == ["swap"] * plan.stops + [""]
    assert [NAMES[1], str(len(stints) // 2), "0:01:01"] in page.rows
    assert "Illegal: this plan breaks drivers.min_rest." in page.texts
    assert page.count("script") == page.count("img") == 0
    assert "charge" not in "".join(page.texts).lower()


@pytest.mark.validate
@pytest.mark.parametrize(
    "overrides",
    [
        ("swap.time=90", "swap.packs=2", "swap.charge_kw=100"),
        ("rules.max_charge_kwh=0", "rules.min_stops=1", "rules.min_stop=3min"),
        ("rules.max_stops=0",),
    ],
    ids=["two packs", "no charging", "no stop"],
)
def test_with_no_charges_the_typical_stint_is_the_plans_and_the_maps_are_left_out(
    race, library, overrides
):
    race = with_overrides(race, ["race.duration=1h", *overrides])
    planner, grid = Planner(race, library), PlannerInput(CarState.on_the_grid(race))
    compared = compare(planner, grid, planner.plan(grid, "dp"))

    data = briefing.gather(load_map(race), planner, grid, compared)

    typical, stint = data.typical, data.plan.stints[data.typical.number - 1]
    assert sum(typical.lap_times_s) == pytest.approx(stint.drive_s, abs=2)
    assert typical.soe_pct[-1] == pytest.approx(stint.soe_end_pct, abs=0.5)
    assert typical.battery_c[-1] == pytest.approx(stint.battery_end_c, abs=1)
    assert "Stint-time map" not in Page(render(data)).texts


def test_names_stay_text(gathered):
    data, plain = gathered
    race, corners = data.race, tuple(zip((400.0, 900.0, 1700.0, 3100.0), NAMES, strict=True))
    race = replace(
        race,
        event=race.event.model_copy(update={"name": NAMES[0], "car_number": NAMES[1]}),
        car=race.car.model_copy(update={"name": NAMES[2]}),
        track=replace(race.track, name=NAMES[3] + "\x1b", corners=corners),
    )

    page = Page(render(replace(data, race=race)))

    assert page.count("script") == page.count("img") == 0
    assert page.count("td") == plain.count("td")
    assert "\x1b" not in page.html
    for name in NAMES:
        assert sum(name[:20] in text for text in page.texts) >= 2


@pytest.mark.parametrize(
    "arguments",
    [
        pytest.param(
            ("--set", "race.finish=laps", "--set", "race.laps=1"), marks=pytest.mark.validate
        ),
        pytest.param(
            ("--time", "5:58:00", "--lap", "168", "--soe", "30"), marks=pytest.mark.validate
        ),
        ("--time", "6:01:00", "--lap", "170", "--soe", "10"),
    ],
    ids=["one lap", "last laps", "after the flag"],
)
def test_a_race_with_little_left_in_it_still_has_a_report(pitwall, tmp_path, arguments):
    path = tmp_path / "briefing.html"
    status, _, err = pitwall("plan", "--solver", "dp", "--report", path, *arguments)
    assert status == 0, err
    texts = Page(path.read_text(encoding="utf-8")).texts
    assert "Stint sheet" in texts
    # A race of one lap repeats no stint.
    assert ("Mean stint speed" in texts) == ("--time" in arguments)
