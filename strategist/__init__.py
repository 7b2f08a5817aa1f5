"""pitwall, the race strategist for electric endurance racing.

The names in `__all__` are the public Python API, and keep working in every later release. All
else in this package, and the `telemetry` and `replay` packages, is private. Start at
`_api.py`; docs/architecture.md has the layout.
"""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from strategist._api import Advisor, InputError, Plan, Race, load_race, plan_race

__all__ = ["Advisor", "InputError", "Plan", "Race", "load_race", "plan_race"]


def __getattr__(name: str) -> object:
    # On first use, so that `pitwall --help` does not wait for the solvers.
    if name in __all__:
        return getattr(importlib.import_module("strategist._api"), name)
    raise AttributeError(f"module 'strategist' has no attribute {name!r}")
