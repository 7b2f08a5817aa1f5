"""A scripted session on the stadium circuit, written in the layout of each logger."""

from dataclasses import dataclass

import numpy as np

from tests.support.circuits import STADIUM, degrees, stadium

CAPACITY_KWH = 57.0
LAP_TIMES_S = (50.3, 47.7, 46.1, 48.9, 49.4)
LAYOUTS = ("vbo", "tesla", "aim", "racecapture", "racechrono")
RACING_KW = 90.0


@dataclass(frozen=True)
class Session:
    """The car stands, drives `run_up_m` to the line, laps, and stands again a little past it."""

    time_s: np.ndarray
    speed_mps: np.ndarray
    lon: np.ndarray
    lat: np.ndarray
    power_kw: np.ndarray
    soe_pct: np.ndarray
    crossings_s: np.ndarray

    @property
    def crossed(self):
        return np.searchsorted(self.crossings_s, self.time_s, side="right")


def session(hz=5, run_up_m=200.0, noise_m=0.0, stop=None, seed=0):
    """`stop` is a lap, in the middle of which the car stands for 60 s."""
    knots = [(0, -run_up_m), (20, -run_up_m), (20 + run_up_m / 20, 0)]
    crossings_s = [knots[-1][0]]
    for lap, lap_s in enumerate(LAP_TIMES_S, 1):
        if lap == stop:
            middle_s, middle_m = crossings_s[-1] + lap_s / 2, (lap - 0.5) * STADIUM
            knots += [(middle_s, middle_m), (middle_s + 60, middle_m)]
        crossings_s.append(crossings_s[-1] + lap_s + 60 * (lap == stop))
        knots.append((crossings_s[-1], lap * STADIUM))
    knots += [(crossings_s[-1] + after_s, knots[-1][1] + 300) for after_s in (15, 40)]
    time_s = np.arange(0, knots[-1][0], 1 / hz).round(3)
    distance = np.interp(time_s, *np.transpose(knots))
    speed = np.gradient(distance, time_s)
    # A receiver's error changes over some seconds.
    slow_s, draw = np.arange(0, time_s[-1] + 5, 5), np.random.default_rng(seed).normal
    error = [np.interp(time_s, slow_s, draw(0, noise_m, len(slow_s))) for _ in "xy"]
    lon, lat = degrees(stadium(distance) + np.transpose(error)).T
    power_kw = RACING_KW * (speed > 0)
    soe_pct = 95 - np.cumsum(power_kw) / hz / 36 / CAPACITY_KWH
    return Session(time_s, speed, lon, lat, power_kw, soe_pct, np.array(crossings_s))


def export(layout, run, **options):
    return globals()[f"_{layout}"](run, **options)


def _rows(pattern, *columns):
    return "".join(pattern.format(*row) + "\n" for row in zip(*columns, strict=True))


def _vbo(run, start_s=86_400 - 100, line=True):
    """By default it runs over midnight. It has no lap channel."""
    clock_s = (start_s + run.time_s).round(2) % 86_400
    hhmmss = clock_s // 3600 * 10_000 + clock_s // 60 % 60 * 100 + clock_s % 60
    ends = 60 * degrees(stadium([0, 5])) * (-1, 1)
    timing = "Start   {:+.5f} {:+.5f} {:+.5f} {:+.5f} ¬ Start / Finish\n".format(*ends.flat)
    return (
        "File created on 01/05/2026 @ 23:58:20\n\n[header]\nsatellites\ntime\nlatitude\nlongitude\n"
        "velocity knots\nheight\navisynctime\nSoC\nBattery Power\nMotor Temp\n\n"
        "[channel units]\ns\n%\nW\n°F\n\n[comments]\nType : VBOX 2\nLog Rate (Hz) : 5.00\n\n"
        f"[laptiming]\n{timing * line}\n[column names]\n"
        "sats time lat long velocity height avitime SoC Battery_Power Motor_Temp \n\n[data]\n"
    ) + _rows(
        "009 {:09.2f} {:+012.6f} {:+012.6f} {:07.3f} +00012.00 0 {:+.6E} {:+.6E} +2.120000E+02 ",
        *(hhmmss, 60 * run.lat, -60 * run.lon, run.speed_mps * 3600 / 1852),
        *(run.soe_pct, 1e3 * run.power_kw),
    )


def _tesla(run):
    timer_ms = 1e3 * (run.time_s - np.append(0, run.crossings_s)[run.crossed])
    return (
        "Lap,Elapsed Time (ms),Speed (MPH),Latitude (decimal),Longitude (decimal),"
        "Power Level (KW),State of Charge (%),Rear Inverter Temp (%),Battery Temp (%)\n"
    ) + _rows(
        "{},{:.0f},{:.6f},{:.6f},{:.6f},{:.6f},{:.6f},0.570000,0.362667",
        *(run.crossed, timer_ms, run.speed_mps / 0.44704, run.lat, run.lon),
        *(run.power_kw, run.soe_pct),
    )


def _aim(run, beacons=True):
    markers = ",".join(f'"{at:.3f}"' for at in [*run.crossings_s[: 99 * beacons], run.time_s[-1]])
    return (
        f'"Format","AiM CSV File"\n"Time","11:02 AM"\n"Beacon Markers",{markers}\n\n'
        '"Time","GPS Speed","GPS Slope","GPS Latitude","GPS Longitude","PackSOC","Pack Power"\n'
        '"s","km/h","deg","deg","deg","#","kW"\n\n'
    ) + _rows(
        '"{}","{:.3f}","0.0","{:.8f}","{:.8f}","{:.2f}","{}"',
        *(run.time_s, 3.6 * run.speed_mps, run.lat, run.lon, run.soe_pct, run.power_kw),
    )


def _racecapture(run):
    """Each channel has its own rate, and the clock has run since the logger was switched on."""
    header = (
        '"Interval"|"ms"|0|0|1,"Utc"|"ms"|0|0|1,"Battery"|"Volts"|0.0|20.0|1,"AccelX"|"G"|-3|3|25,'
        '"SoC"|"%"|0|100|1,"PackPower"|"kW"|-99|300|5,"Latitude"|"Degrees"|-180.0|180.0|5,'
        '"Longitude"|"Degrees"|-180.0|180.0|5,"Speed"|"MPH"|0.0|150.0|5,"LapCount"|""|0|0|5,'
        '"ElapsedTime"|"Min"|0.0|0.0|5\n'
    )
    ms, counted = 754_000 + 1e3 * run.time_s, np.maximum(run.crossed - 1, 0)
    soe = [f"{pct:.2f}" * int(t % 1 == 0) for t, pct in zip(run.time_s, run.soe_pct, strict=True)]
    return header + _rows(
        "{0:.0f},0,,0.01,{2},{3},{4:.7f},{5:.7f},{6:.2f},{7},0.0\n{1:.0f},0,,0.02,,,,,,,",
        *(ms, ms + 40, soe, run.power_kw, run.lat, run.lon, run.speed_mps / 0.44704, counted),
    )


def _racechrono(run):
    lap = [str(n) * (0 < n < len(run.crossings_s)) for n in run.crossed.tolist()]
    return (
        "This file is created using RaceChrono Pro v9.1.3 ( http://racechrono.com/ ).\nFormat,3\n"
        'Session title,"Stadium, wet"\nCreated,01/05/2026,10:00\nNote,\n\n'
        "timestamp,fragment_id,lap_number,elapsed_time,altitude,latitude,longitude,speed,speed,"
        "soc,battery_power\nunix time,,,s,m,deg,deg,m/s,m/s,%,kW\n"
        ",,,,100: gps,100: gps,100: gps,100: gps,calc,200: canbus,200: canbus\n"
    ) + _rows(
        "{0:.3f},0,{1},{2},12.0,{3:.7f},{4:.7f},{5:.3f},{5:.3f},{6:.2f},{7}",
        *(1_777_629_600 + run.time_s, lap, run.time_s, run.lat, run.lon, run.speed_mps),
        *(run.soe_pct, run.power_kw),
    )
