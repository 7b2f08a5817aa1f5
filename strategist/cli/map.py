"""`pitwall map`: build the lap library and the stint-time map."""

import argparse
import json

from strategist.cli import options


def register(commands: options.Commands) -> None:
    summary = (
        "build the lap library and the stint-time map, and show the best charge for each stint"
    )
    example = "pitwall map my-race/race.toml"
    parser = options.add_command(commands, "map", summary, example, run)
    options.add_race(parser)
    parser.add_argument("--rebuild", action="store_true", help="ignore any stored map")
    options.add_json(parser)


def run(args: argparse.Namespace) -> None:
    from strategist.files.paths import bundled, cache_dir
    from strategist.report.stint_table import map_figures, print_map
    from strategist.stint.library.store import key_of

    race = options.load(args).race
    stint_map = options.load_map(race, args.rebuild)
    candidates = (folder / key_of(race).file_name for folder in (cache_dir(), bundled("data")))
    file = next((path for path in candidates if path.is_file()), None)
    if args.json:
        print(json.dumps(map_figures(stint_map, file), allow_nan=False))
    else:
        print_map(stint_map, file)
