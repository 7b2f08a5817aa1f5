"""The channel mapping and the log reader, each beside the least that its work could cost."""

import json
import tempfile
from collections import deque
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.figure import Figure, seconds
from telemetry.logs.export import read_log
from telemetry.logs.samples import to_messages
from telemetry.messages.channels import Channels
from telemetry.messages.inbound import Telemetry
from telemetry.messages.mapper import Mapper

MESSAGES = 50_000
NESTED = {
    "t_s": {"field": "ms", "unit": "ms"},
    "soe_pct": {"field": "bms.soc", "unit": "fraction"},
    "battery_c": {"field": "bms.temp", "unit": "degF"},
    "motor_c": {"field": "motor.temp", "unit": "K"},
}


def run() -> Iterator[Figure]:
    yield _mapping()
    with tempfile.TemporaryDirectory() as folder:
        yield _reading(Path(folder) / "log.csv")


def _mapping() -> Figure:
    theirs = {"lap": 3, "bms": {"soc": 0.6, "temp": 120}, "motor": {"temp": 400}}
    ours = {"lap": 3, "soe_pct": 60, "battery_c": 49, "motor_c": 127}
    foreign = [json.dumps(theirs | {"ms": 100 * n}) for n in range(MESSAGES)]
    native = [json.dumps(ours | {"t_s": n / 10}) for n in range(MESSAGES)]
    mapper = Mapper(Channels.model_validate(NESTED), "car", capacity_kwh=57)
    mapped_s = seconds(lambda: deque((mapper.map("car", json.loads(x)) for x in foreign), 0))
    plain_s = seconds(lambda: deque((Telemetry.model_validate(json.loads(x)) for x in native), 0))
    return Figure(
        "Map nested messages in other units",
        f"{MESSAGES / mapped_s:,.0f} a second",
        f"{MESSAGES / plain_s:,.0f} a second with no mapping",
    )


def _reading(path: Path) -> Figure:
    time_s = np.arange(0, 6 * 3600, 0.1)
    noise = np.random.default_rng(0).uniform(20, 90, (len(time_s), 18))
    names = ["Time", "Lap", "SoC", "Battery Temp", "Motor Temp", *(f"C{n}" for n in range(15))]
    rows = np.column_stack([time_s, time_s // 100, noise])
    np.savetxt(path, rows, fmt="%.2f", delimiter=",", header=",".join(names), comments="")
    read_s = seconds(lambda: deque(to_messages(read_log(path), capacity_kwh=57), 0))
    return Figure(
        "Turn a 6 h log, 20 channels at 10 Hz, into messages",
        f"{read_s:.1f} s",
        f"{seconds(lambda: pd.read_csv(path)):.1f} s for pandas to parse it",
    )
