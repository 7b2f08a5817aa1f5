"""Where the bundled examples, the cache and the journals live."""

import os
from pathlib import Path

import platformdirs

_PACKAGE = Path(__file__).resolve().parent.parent


def bundled(name: str) -> Path:
    """A path under `configs/` or `data/`: in the checkout, or else in the installed package."""
    in_checkout = (_PACKAGE.parent / "configs" / "race.toml").exists()
    return (_PACKAGE.parent if in_checkout else _PACKAGE / "bundled") / name


def cache_dir() -> Path:
    """The folder of locally built maps. `PITWALL_CACHE_DIR` overrides it."""
    return Path(os.environ.get("PITWALL_CACHE_DIR") or platformdirs.user_cache_dir("pitwall"))


def journal_dir() -> Path:
    """The default folder of journals. `PITWALL_JOURNAL_DIR` overrides it."""
    default = platformdirs.user_data_path("pitwall") / "journals"
    return Path(os.environ.get("PITWALL_JOURNAL_DIR") or default)
