"""`jirei forget`."""

import argparse
import sys
from functools import partial

from jirei.pipeline.cli.flags import add_cluster_flags, cluster_options, positive
from jirei.pipeline.errors import JobError
from jirei.pipeline.progress import show_progress
from jirei.pipeline.terminal import counted, safe, size
from jirei.pipeline.upkeep.forgetting import Forgotten, forget


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("archive", metavar="ARCHIVE", help="an archive, by path or fsspec URL")
    add(
        "--before",
        type=positive,
        metavar="N",
        help="destroy the versions that only runs before N have; run N and later runs stay complete",
    )
    add("--lost", action="store_true", help="give up the files that `jirei repair` cannot bring back")
    add(
        "--only",
        action="append",
        metavar="GLOB",
        help="apply --before and --lost only to the files and folders whose whole path matches; may be repeated",
    )
    add("--dry-run", action="store_true", help="list what would be destroyed, and change nothing")
    add("--yes", action="store_true", help="do not ask for confirmation; scripts need this")
    add_cluster_flags(parser)


def _show(result: Forgotten, verb: str) -> None:
    for file in result.files:
        print(f"{verb} {safe(file.path)} of run {file.run}, {size(file.size)}{', which is lost' * file.lost}")
    for cause in result.lost_records:
        print(f"{verb} that {safe(cause)}")
    if result.in_clips:
        print(f"The samples of {result.in_clips:,} of these stay in their clips, until all of a clip's files go.")


def _total(result: Forgotten) -> str:
    return f"{counted(len(result.files), 'version')} and all leftovers, which frees {size(result.freed_bytes)}"


def run(args: argparse.Namespace) -> int:
    chosen = partial(forget, args.archive, before=args.before, lost=args.lost, only=args.only)
    chosen, state = partial(chosen, cluster=cluster_options(args)), None
    if args.only and not (args.before or args.lost):
        print("--only chooses among the versions that --before or --lost name. Without those, only leftovers go.")
    if args.dry_run or not args.yes:
        with show_progress("forget") as on_event:
            listed = chosen(dry_run=True, on_event=on_event)
        _show(listed, "would forget")
        print("There is nothing to forget." if listed.is_empty else f"It would destroy {_total(listed)}.")
        if args.dry_run or listed.is_empty or not _confirmed():
            return 0
        state = listed.state
    with show_progress("forget") as on_event:
        result = chosen(expect=state, on_event=on_event)
    if args.yes:
        _show(result, "forgot")
    print("There is nothing to forget." if result.is_empty else f"Destroyed {_total(result)}.")
    return 0


def _confirmed() -> bool:
    print("This cannot be undone. Go on? [y/N] ", end="", flush=True)
    if not (answer := sys.stdin.readline() if sys.stdin else ""):
        raise JobError("there is nobody to ask, so nothing is forgotten: give --yes")
    if not (confirmed := answer.strip().lower() in ("y", "yes")):
        print("Nothing is forgotten.")
    return confirmed
