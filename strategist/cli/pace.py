"""`pitwall pace`: lap time against energy."""

import argparse
import json

from strategist.cli import options


def register(commands: options.Commands) -> None:
    summary = "show lap time against energy, from flat out to saving"
    parser = options.add_command(commands, "pace", summary, "pitwall pace --plot pace.png", run)
    options.add_race(parser)
    options.add_plot(parser, "lap time against energy")
    options.add_json(parser)


def run(args: argparse.Namespace) -> None:
    race = options.load(args).race

    from strategist.report.lap_tables import pace_chart, pace_rows, print_pace
    from strategist.stint.lp.lap_model import LapModel

    rows = pace_rows(race, LapModel(race.car, options.load_map(race).library))
    if args.json:
        print(json.dumps({"laps": rows}))
    else:
        print_pace(race, rows)
    if args.plot:
        from strategist.report.fit_plot import plot_fit

        with options.writing(args.plot):
            plot_fit([pace_chart(rows)], args.plot)
