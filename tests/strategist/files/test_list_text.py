import re

import pytest

import strategist
from strategist.files.paths import bundled
from strategist.files.race_file import read_tables, with_overrides
from strategist.model.errors import InputError


@pytest.mark.parametrize(
    ("key", "text", "value"),
    [
        *(
            ("drivers.names", text, ("A", "B"))
            for text in ("A,B", " A , B, ", "[A,B]", '["A","B"]', "('A', 'B')", '"A", B')
        ),
        ("drivers.names", "Ann", ("Ann",)),
        ("drivers.names", "[]", ()),
        ("drivers.names", "[007, 1.10, true]", ("007", "1.10", "true")),
        ("drivers.names", 'O\'Neil,Bo (am),"Li, [J]"', ("O'Neil", "Bo (am)", "Li, [J]")),
        ("rules.window_laps", "[10,14]", (10, 14)),
        ("rules.window_laps", "10,14", (10, 14)),
        ("rules.window_time", '["1h","2h"]', (3600, 7200)),
        ("rules.window_time", "[1h,1:30:00]", (3600, 5400)),
        ("rules.window_soe_pct", "60,40.5", (40.5, 60)),
    ],
)
def test_a_list_is_read_as_people_type_it(race, key, text, value):
    table, name = key.split(".")
    assert getattr(getattr(with_overrides(race, [f"{key}={text}"]), table), name) == value


def test_a_file_may_give_a_list_as_numbers_times_or_one_text(tmp_path):
    (tmp_path / "race.toml").write_text(
        f"car.file = '{bundled('configs/car.toml')}'\ntrack.file = 'track.toml'\n"
        "drivers.names = [7, ' Zoë ']\n"
        "rules = { window_time = [01:00:00, 7200], window_laps = '10, 14' }",
        encoding="utf-8",
    )
    tables = read_tables(tmp_path)
    assert tables.drivers.names == ("7", "Zoë")
    assert (tables.rules.window_time, tables.rules.window_laps) == ((3600, 7200), (10, 14))


def test_python_lists_and_tuples_keep_every_character():
    names = ['O\'Neil, "Jo"', "a\\b", "[Zoë]", 7]
    overrides = {"drivers.names": names, "rules.window_time": ("1h", 7200), "rules.min_stops": 1}
    race = strategist.load_race(overrides=overrides)
    assert race.drivers.names == tuple(map(str, names))
    assert race.rules.window_time == (3600, 7200)


@pytest.mark.parametrize(
    ("override", "sentence"),
    [
        ("rules.window_laps=10", "two values"),
        ("rules.window_laps=10-14", "two values"),
        ("rules.window_time=[1h,2h,3h]", "two values"),
        ("rules.window_laps=14,10", "closes before it opens"),
        ("rules.window_laps=1.5,3", "a whole number"),
        ("rules.window_soe_pct=40,160", "= 160, but it must be at least 0 and at most 100"),
        ("rules.window_time=1h,late", "'late' is not a duration"),
        ("drivers.names=[A,B", "close its quotes and brackets"),
        ('drivers.names="A" "B"', "put a comma"),
        ("drivers.names=A,,B", "name 2 is blank"),
        ("drivers.names=Ann,ANN", "'ANN' is given twice"),
        ("drivers.names=A\nB,C", r"'A\nB' has a character that cannot be shown"),
        ("drivers.names=A," + "x" * 65, "name 2 is over 64 characters"),
        ("drivers.names=" + ",".join(map(str, range(21))), "at most 20"),
    ],
    ids=lambda value: ascii(value[:30]),
)
def test_a_bad_list_gets_a_sentence_that_names_its_key(race, override, sentence):
    key = override.partition("=")[0]
    with pytest.raises(InputError, match=f"^--true: {key}.*{re.escape(sentence)}") as caught:
        with_overrides(race, [override], "--true")
    assert str(caught.value).isprintable()
