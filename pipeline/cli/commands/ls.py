"""`jirei ls`."""

import argparse
import json

from jirei.pipeline.archive.history.listing import list_files
from jirei.pipeline.archive.storage.store import Store
from jirei.pipeline.cli.flags import positive
from jirei.pipeline.terminal import safe


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("archive", metavar="ARCHIVE", help="an archive, by path or fsspec URL")
    parser.add_argument(
        "glob", nargs="?", metavar="GLOB", help="list only the files and folders whose whole path matches"
    )
    which = parser.add_mutually_exclusive_group()
    which.add_argument(
        "--run", dest="number", type=positive, metavar="N", help="list the files as they were after run N"
    )
    which.add_argument(
        "--all-versions", action="store_true", help="list every version that is kept, with the runs that have it"
    )
    parser.add_argument("--json", action="store_true", help="print a JSON list, with each file's SHA-256")


def _runs(first: int, until: int | None) -> str:
    return f"run {first}" if until == first + 1 else f"runs {first}-{until - 1 if until else 'now'}"


def run(args: argparse.Namespace) -> int:
    """A line at a time, since there may be millions."""
    lead = "["
    for file in list_files(Store(args.archive), args.glob, args.number, args.all_versions):
        if args.json:
            print(lead, json.dumps(file))
            lead = ","
        else:
            span = _runs(file["run"], file["until"]).ljust(14) if args.all_versions else ""
            print(f"{file['size']:>15,}  {span}{safe(file['path'])}")
    if args.json:
        print("[]" if lead == "[" else "]")
    return 0
