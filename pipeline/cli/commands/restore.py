"""`jirei restore`."""

import argparse

from jirei.pipeline.cli.flags import add_cluster_flags, cluster_options, positive
from jirei.pipeline.progress import show_progress
from jirei.pipeline.terminal import counted


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("archive", metavar="ARCHIVE", help="an archive, by path or fsspec URL")
    parser.add_argument("folder", metavar="FOLDER", help="the local folder to write the files into")
    parser.add_argument(
        "--only",
        action="append",
        metavar="GLOB",
        help="restore only the files and folders whose whole path matches; may be repeated",
    )
    parser.add_argument(
        "--run",
        dest="number",
        type=positive,
        metavar="N",
        help="restore the files as they were after run N; `jirei runs` lists the runs",
    )
    parser.add_argument("--force", action="store_true", help="overwrite existing files that differ from the archive's")
    add_cluster_flags(parser)


def run(args: argparse.Namespace) -> int:
    from jirei.pipeline.extract.restoration import restore

    cluster = cluster_options(args)
    with show_progress("restore") as on_event:
        result = restore(
            args.archive,
            args.folder,
            only=args.only,
            force=args.force,
            run=args.number,
            cluster=cluster,
            on_event=on_event,
        )
    others = {"already there": result.skipped, "failed": len(result.failures)}
    parts = [f"{count:,} {what}" for what, count in others.items() if count]
    print("; ".join([f"{counted(result.files, 'file')} restored", *parts]))
    return 0 if result.ok else 1
