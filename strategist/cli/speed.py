"""`--speed N|max`, for the commands that play a race faster than it ran."""

import argparse
import math


def speed(text: str) -> float:
    try:
        factor = math.inf if text.lower() == "max" else float(text)
    except ValueError:
        factor = math.nan
    if not factor >= 0.01:
        raise argparse.ArgumentTypeError(
            f"{text!r} is no speed; give max, or a number from 0.01 up"
        )
    return factor
