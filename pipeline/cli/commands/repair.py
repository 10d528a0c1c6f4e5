"""`jirei repair`."""

import argparse

from jirei.pipeline.cli.flags import add_cluster_flags, cluster_options
from jirei.pipeline.progress import show_progress
from jirei.pipeline.terminal import counted, safe
from jirei.pipeline.upkeep.repairing import repair


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("archive", metavar="ARCHIVE", help="an archive, by path or fsspec URL")
    parser.add_argument(
        "--parity",
        type=float,
        metavar="PERCENT",
        help="how much parity to add to data that has none (default: as in the last run)",
    )
    add_cluster_flags(parser)


def run(args: argparse.Namespace) -> int:
    with show_progress("repair") as on_event:
        result = repair(args.archive, parity=args.parity, cluster=cluster_options(args), on_event=on_event)
    for path, cause in result.failures:
        print(f"lost: {safe(path)}: {safe(cause)}")
    done = {"healed": result.healed, "rebuilt": result.rebuilt, "given parity": result.protected}
    parts = [f"{counted(count, 'object')} {what}" for what, count in done.items() if count]
    parts += [f"{len(result.failures):,} still lost"] if result.failures else []
    print("; ".join(parts) or "Nothing needed repair.")
    return 0 if result.ok else 1
