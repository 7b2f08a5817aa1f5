"""Gives a race its lap library and stint-time map: from the store, or built now and stored."""

import logging
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from strategist.model.race import Race
from strategist.stint.library.refinement import refined
from strategist.stint.library.stint_map import StintMap
from strategist.stint.library.store import first_readable, key_of, save

log = logging.getLogger(__name__)


def find_or_build(
    race: Race,
    cache_dir: Path,
    bundled_dir: Path,
    progress: Callable[[int, int], None] = lambda done, total: None,
    rebuild: bool = False,
) -> StintMap:
    """The race's map: bundled, cached, or built now and cached.

    Its library is refined for the car's cooling. The file holds the solved laps alone.
    """
    key = key_of(race)
    folders = [] if rebuild else [cache_dir, bundled_dir]
    if found := first_readable(folder / key.file_name for folder in folders):
        return replace(found, library=refined(found.library, race.car))

    # Imported here because the solvers take longer to load than a stored map does.
    from strategist.stint.lp.regular import build_map

    others = sorted(path for folder in folders for path in folder.glob(f"{key.library}-*.npz"))
    if same_library := first_readable(path for path in others if path.name != key.file_name):
        library = same_library.library
    else:
        from strategist.stint.library.builder import build_library

        library = build_library(race, progress)
    stint_map = build_map(race, refined(library, race.car))
    try:
        save(replace(stint_map, library=library), key, cache_dir)
    except OSError as error:
        remedy = "set PITWALL_CACHE_DIR to a folder you can write"
        log.warning("cannot keep the map in %s (%s); %s", cache_dir, error.strerror, remedy)
    return stint_map
