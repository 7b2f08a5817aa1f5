"""A scripted race for the example car: the same stint and stop, over and over, at any rate."""

import json

LAP_S, STINT_LAPS, STOP_S = 104.0, 10, 420.0
FULL_PCT, LAP_PCT = 100.0, 8.5
STINT_S = STINT_LAPS * LAP_S


def sample(t_s):
    stint, into_s = divmod(t_s, STINT_S + STOP_S)
    laps, charged = min(into_s / LAP_S, STINT_LAPS), max(into_s - STINT_S, 0) / STOP_S
    used = laps / STINT_LAPS - charged
    return {
        "t_s": round(t_s, 3),
        "lap": int(stint) * STINT_LAPS + int(laps),
        "soe_pct": round(FULL_PCT - used * STINT_LAPS * LAP_PCT, 2),
        "battery_c": round(55 - 6 * used, 2),
        "motor_c": round(90 + 60 * used, 2),
        "in_pit": into_s >= STINT_S,
        "charging": into_s >= STINT_S,
    }


def samples(from_s, to_s, hz=1.0):
    return (sample(i / hz) for i in range(round(from_s * hz), round(to_s * hz)))


def payload(message):
    return json.dumps(message).encode()


def topic_of(message):
    if "type" not in message:
        return "telemetry"
    return "timing" if message["type"] in ("clock", "entry", "lap", "pit") else "control"
