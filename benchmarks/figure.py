"""One measured figure. Each benchmark module has a `run()` that yields them."""

import time
from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Figure:
    work: str
    measured: str
    baseline: str
    target: str = ""
    met: bool | None = None
    """None where there is no target."""


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start
