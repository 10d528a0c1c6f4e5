"""`jirei runs`."""

import argparse
import json

from jirei.pipeline.archive.history.listing import CHANGES, runs
from jirei.pipeline.report.tables import ABSENT, Table


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("archive", metavar="ARCHIVE", help="an archive, by path or fsspec URL")
    parser.add_argument("--json", action="store_true", help="print a JSON list, with each run's whole summary")


def run(args: argparse.Namespace) -> int:
    found = runs(args.archive)
    rows = [
        [
            str(one["run"]),
            *(one.get(name, ABSENT) for name in ("started", "status")),
            *(f"{one[name]:,}" for name in CHANGES),
            one.get("source", ABSENT),
        ]
        for one in found
    ]
    table = Table("Runs", ["run", "started", "status", *CHANGES, "source"], rows, words=(1, 2, 6))
    print(json.dumps(found, indent=2) if args.json else table.text())
    return 0
