from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from replay.reconstruct import ReconstructedRace
from replay.sim.cautions import Period
from strategist.files.race_file import with_overrides
from strategist.model.errors import InfeasibleError
from telemetry.timing.al_kamel import read_timing
from tests.replay.recorded import (
    SHORT,
    raced,
    shared_planners,  # noqa: F401
    steady_laps,
    timed_laps,
    write_timing,
)


@pytest.fixture
def reconstruct(race, library, tmp_path):
    def samples(laps, *overrides, cautions=()):
        timing = read_timing(write_timing(tmp_path / "laps.csv", {"7": laps})).winner
        return list(ReconstructedRace(with_overrides(race, overrides), library, timing, cautions))

    return samples


def at_the_line(samples):
    return [sample for before, sample in pairwise(samples) if sample.lap > before.lap]


def charged_pct(samples):
    return sum(b.soe_pct - a.soe_pct for a, b in pairwise(samples) if b.charging)


def test_the_reconstruction_is_close_to_what_the_simulated_car_really_had(
    race, library, reconstruct
):
    samples = raced(race, library, periods=()).samples

    true, reconstructed = (
        at_the_line(samples),
        at_the_line(reconstruct(timed_laps(samples), *SHORT)),
    )

    assert [s.t_s for s in reconstructed] == pytest.approx([s.t_s for s in true], abs=1e-3)
    assert np.ptp([s.soe_pct for s in true]) > 30
    assert [s.soe_pct for s in reconstructed] == pytest.approx([s.soe_pct for s in true], abs=3)
    assert [s.battery_c for s in reconstructed] == pytest.approx([s.battery_c for s in true], abs=2)


def test_a_faster_lap_is_given_more_energy(reconstruct):
    slow, fast = (reconstruct(steady_laps(5, lap_s))[-1].soe_pct for lap_s in (115, 105))
    assert fast < slow - 5


def test_the_reconstructed_car_keeps_within_its_limits(race, reconstruct):
    samples = reconstruct(steady_laps(12, 104), "car.motor.cooling_w_per_k=50")
    assert race.car.motor.limit_c - 10 < max(s.motor_c for s in samples) <= race.car.motor.limit_c


def test_a_stop_charges_for_as_long_as_the_car_stood_less_handling(reconstruct):
    laps = steady_laps(12, 106, {10: 136})
    # About 120 s at 450 kW into 57 kWh.
    assert charged_pct(reconstruct(laps)) == pytest.approx(25, abs=2)
    assert charged_pct(reconstruct(laps, "rules.handling=60s")) == pytest.approx(12.5, abs=1.5)


def test_a_stop_charges_no_more_than_the_rules_allow(reconstruct):
    laps = steady_laps(12, 106, {8: 136, 10: 136})
    capped = reconstruct(laps, "rules.max_charge_kwh=5.7")
    assert charged_pct(capped) == pytest.approx(2 * 10, abs=0.1)
    shared = reconstruct(laps, "rules.max_charge_total=150s")
    assert sum(b.t_s - a.t_s for a, b in pairwise(shared) if b.charging) == pytest.approx(
        150, abs=3
    )


def test_a_swap_brings_a_full_pack_and_then_the_one_that_came_out(reconstruct):
    swaps = "swap.time=60s", "swap.packs=2", "swap.charge_kw=0"
    samples = reconstruct(steady_laps(9, 106, {3: 136, 7: 136}), *swaps)
    steps = [(a.soe_pct, b.soe_pct) for a, b in pairwise(samples) if b.soe_pct > a.soe_pct + 2]
    (first_out, first_in), (_, second_in) = steps
    assert (first_in, second_in) == (100, first_out)
    assert not any(sample.charging for sample in samples)


def test_a_drive_through_is_not_a_stop(reconstruct):
    assert not any(sample.in_pit for sample in reconstruct(steady_laps(8, 108, {4: 15})))


def test_a_first_lap_too_quick_for_a_standing_start_is_a_rolling_one(reconstruct):
    assert reconstruct(steady_laps(2, 98))[0].speed_kph > 100


def test_nothing_is_charged_under_a_red_flag(reconstruct):
    red = [Period(500, 1500, "red")]
    assert charged_pct(reconstruct(steady_laps(8, 108, {5: 900}), cautions=red)) == 0


def test_a_box_before_the_line_gives_one_lap_and_one_stop(reconstruct):
    laps = steady_laps(8, 108, {4: 120})
    laps[3] = (laps[3][0] + 115, *laps[3][1:])
    samples = reconstruct(laps)
    assert {s.lap for s in samples if s.charging} == {3}
    assert [s.t_s for s in at_the_line(samples)] == pytest.approx([lap[0] for lap in laps])
    assert all(a.t_s < b.t_s for a, b in pairwise(samples))


def test_a_stop_with_no_lane_time_is_timed_by_its_laps(reconstruct):
    laps = steady_laps(12, 106, {10: 136})
    unlisted = [(end_s, in_pit, 0.0, flag) for end_s, in_pit, _, flag in laps]
    assert charged_pct(reconstruct(unlisted)) == pytest.approx(
        charged_pct(reconstruct(laps)), abs=0.5
    )


def test_laps_that_the_file_leaves_out_are_spread_evenly(race, library, tmp_path):
    timing = read_timing(write_timing(tmp_path / "laps.csv", {"7": steady_laps(6, 108)})).winner
    listed = [0, 1, 4, 5]
    arrays = ("lap_numbers", "crossings_s", "lap_times_s", "pit_times_s")
    gapped = replace(timing, **{name: getattr(timing, name)[listed] for name in arrays})
    assert list(ReconstructedRace(race, library, gapped, ())) == list(
        ReconstructedRace(race, library, timing, ())
    )


@pytest.mark.parametrize(
    ("laps", "overrides", "cause"),
    [
        (steady_laps(35, 106), (), r"lap 1 to lap 35 takes at least \d+\.\d kWh.* 52\.0 kWh"),
        (steady_laps(22, 106, {15: 40}), (), "lap 16 to lap 22 takes at least"),
        (steady_laps(5000, 106), (), "would not last the stint from lap 1 to lap 5000"),
        (steady_laps(3, 80), (), r"lap 1 took 1:20\.0, and its best is 1:3"),
        (steady_laps(12, 101), ("car.motor.cooling_w_per_k=5",), "overheat"),
    ],
    ids=["long stint", "short stop", "no stop", "too fast", "too hot"],
)
def test_stints_that_the_car_could_not_have_driven_are_refused_with_the_cause(
    reconstruct, laps, overrides, cause
):
    with pytest.raises(InfeasibleError, match=cause):
        reconstruct(laps, *overrides)
