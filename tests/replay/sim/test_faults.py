import pickle
from collections import Counter
from itertools import groupby

import pytest

from replay.sim.faults import KINDS, Fault, FaultInjector, draw_faults
from strategist.model.errors import InputError
from telemetry.messages.inbound import Telemetry

LAP_M, START, END = 4000.0, 100, 900
FEED = [
    Telemetry(
        t_s=t,
        lap=10 + t // 100,
        soe_pct=round(90 - t / 20, 2),
        battery_c=40,
        motor_c=100,
        in_pit=t % 200 > 150,
        charging=t % 200 > 170,
        speed_kph=180,
        lap_distance_m=40 * (t % 100),
        power_kw=200,
    )
    for t in range(1000)
]
FIELDS = {
    "soe": "soe_pct",
    "battery": "battery_c",
    "motor": "motor_c",
    "lap": "lap",
    "clock": "t_s",
    "in_pit": "in_pit",
    "charging": "charging",
    "speed": "speed_kph",
    "distance": "lap_distance_m",
    "power": "power_kw",
}
SENSOR_FAULTS = [f"{channel}:{kind}" for channel in FIELDS for kind in KINDS[channel]]


def inject(*names, seed=0, feed=FEED):
    faults = [Fault(*name.split(":"), START, END, seed) for name in names]
    return list(map(FaultInjector(faults, LAP_M).apply, feed))


def readings(name, seed=0):
    """The true and the faulty value of each sample in the span."""
    field = FIELDS[name.split(":")[0]]
    pairs = zip(FEED[START:END], inject(name, seed=seed)[START:END], strict=True)
    return [(getattr(true, field), getattr(read, field)) for true, read in pairs]


@pytest.mark.parametrize("name", SENSOR_FAULTS)
def test_a_fault_changes_its_own_field_in_its_span_and_nothing_else(name):
    faulty, field = inject(name), FIELDS[name.split(":")[0]]
    assert faulty[:START] + faulty[END:] == FEED[:START] + FEED[END:]
    assert all(read is None or type(read) is type(true) for true, read in readings(name))
    assert all(
        a.model_dump(exclude={field}) == b.model_dump(exclude={field})
        for a, b in zip(FEED, faulty, strict=True)
    )
    constant = name in {"battery:stale", "motor:stale", "speed:stale", "power:stale"}
    assert constant or faulty != FEED


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("soe:dead", lambda true: 0),
        ("in_pit:dead", lambda true: False),
        ("motor:missing", lambda true: None),
        ("charging:latched", lambda true: True),
        ("soe:stale", lambda true: 85),
        ("soe:sign", lambda true: -true),
        ("lap:sign", lambda true: -true),
        ("in_pit:sign", lambda true: not true),
    ],
)
def test_a_fault_with_no_size_reads_as_its_kind_says(name, expected):
    assert all(read == expected(true) for true, read in readings(name))


def test_a_latched_number_stays_at_a_seeded_value_in_range():
    (one,), (other,) = ({read for _, read in readings("soe:latched", seed)} for seed in (1, 2))
    assert one != other
    assert 0 <= one <= 100


@pytest.mark.parametrize("name", ["soe:blinking", "in_pit:blinking"])
def test_blinking_alternates_in_spells_of_one_to_five_samples(name):
    wrong = [read != true for true, read in readings(name)]
    assert {len(list(spell)) for _, spell in groupby(wrong)} == {1, 2, 3, 4, 5}
    assert name != "soe:blinking" or all(read in (true, 0) for true, read in readings(name))


@pytest.mark.parametrize("name", ["motor:spiking", "charging:spiking", "clock:spiking"])
def test_the_first_sample_spikes_and_then_one_in_ten(name):
    wrong = [read != true for true, read in readings(name)]
    assert wrong[0]
    assert sum(wrong) / len(wrong) == pytest.approx(0.1, abs=0.03)


@pytest.mark.parametrize(
    ("channel", "least", "most"), [("battery", 8, 25), ("lap", 1, 5), ("clock", 300, 3600)]
)
def test_an_offset_is_constant_and_of_either_sign(channel, least, most):
    offsets = []
    for seed in range(8):
        (offset,) = {round(read - true, 3) for true, read in readings(f"{channel}:offset", seed)}
        offsets.append(offset)
    assert min(offsets) < 0 < max(offsets)
    assert all(least <= abs(offset) <= most for offset in offsets)


def test_an_offset_distance_wraps_at_the_line():
    pairs = readings("distance:offset")
    (offset,) = {round((read - true) % LAP_M, 3) for true, read in pairs}
    assert 400 <= offset <= 3600
    assert all(0 <= read < LAP_M for _, read in pairs)


def test_a_wrong_scale_is_a_gain_or_a_unit_and_soe_is_clipped():
    one = FEED[START : START + 1]
    gains = [inject("speed:scale", seed=seed, feed=one)[0].speed_kph / 180 for seed in range(40)]
    sizes = {round(max(gain, 1 / gain), 3) for gain in gains}
    assert min(gains) < 1 < max(gains)
    assert {size for size in sizes if not 1.3 <= size <= 2} == {3.6}
    assert max(inject("soe:scale", seed=seed, feed=one)[0].soe_pct for seed in range(8)) == 100


def test_a_running_lap_count_ticks_on_every_sample():
    assert [read for _, read in readings("lap:running")][:3] == [12, 13, 14]


def test_a_wrong_clock_does_not_move_the_span_of_another_fault():
    dead = [sample.soe_pct == 0 for sample in inject("clock:offset", "soe:dead")]
    assert dead == [START <= t < END for t in range(len(FEED))]


def test_a_field_that_is_not_sent_stays_absent():
    few = [Telemetry(t_s=START, lap=1, soe_pct=50, battery_c=40, motor_c=90)]
    (sample,) = inject("in_pit:latched", "speed:dead", "charger:short", feed=few)
    assert sample.model_dump(exclude_unset=True) == few[0].model_dump(exclude_unset=True)


def test_a_seed_fixes_the_faults_and_they_survive_pickling():
    faults = draw_faults(["random"], 21_600, 1)
    assert faults == draw_faults(["random"], 21_600, 1) != draw_faults(["random"], 21_600, 2)
    assert set(pickle.loads(pickle.dumps(faults))) == set(faults)


def test_random_draws_one_or_two_faults_evenly_over_the_channels():
    races = [draw_faults(["random"], 10_000, seed) for seed in range(1500)]
    faults = [fault for race in races for fault in race]
    assert {len(race) for race in races} == {1, 2}
    assert all(len({fault.channel for fault in race}) == len(race) for race in races)
    assert len({fault.name for fault in faults}) == sum(map(len, KINDS.values()))
    counts = Counter(fault.channel for fault in faults).values()
    assert max(counts) < 1.5 * min(counts)
    assert all(200 <= f.start_s <= 9000 and 119.9 < f.end_s - f.start_s < 2400.1 for f in faults)


@pytest.mark.parametrize(
    ("given", "names"),
    [
        ("SoE.Dead", {"soe:dead"}),
        ("in-pit-latched", {"in_pit:latched"}),
        ("no-start", {"charger:no_start"}),
        ("clock", {"clock:offset", "clock:spiking"}),
        ("missing", {name for name in SENSOR_FAULTS if name.endswith("missing")}),
    ],
)
def test_a_name_may_be_loosely_spelt_or_leave_a_half_to_be_drawn(given, names):
    assert {draw_faults([given], 3600, seed)[0].name for seed in range(60)} == names


@pytest.mark.parametrize("name", ["", "tyre", "lap:missing", "in_pit:scale"])
def test_an_unknown_name_is_refused_with_the_valid_ones(name):
    with pytest.raises(InputError, match=r"clock: offset\|spiking"):
        draw_faults([name], 3600, 0)
