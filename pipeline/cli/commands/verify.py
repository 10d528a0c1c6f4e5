"""`jirei verify`."""

import argparse

from jirei.pipeline.cli.flags import add_cluster_flags, add_source_flags, cluster_options
from jirei.pipeline.progress import show_progress
from jirei.pipeline.terminal import counted, safe


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("archive", metavar="ARCHIVE", help="an archive, by path or fsspec URL")
    parser.add_argument(
        "--against",
        metavar="SOURCE",
        help="also compare with the source, and say if it is safe to delete; repeat compress's --into and --exclude",
    )
    add_source_flags(parser)
    add_cluster_flags(parser)


def run(args: argparse.Namespace) -> int:
    from jirei.pipeline.extract.verification import verify

    cluster = cluster_options(args)
    with show_progress("verify") as on_event:
        result = verify(
            args.archive, args.against, into=args.into, exclude=args.exclude, cluster=cluster, on_event=on_event
        )
    for path in result.equivalent:
        print(f"equal in samples and metadata, not in bytes: {safe(path)}")
    for path, target in result.outside_links:
        print(f"a link that leads outside the source, to data that is not archived: {safe(path)} -> {safe(target)}")
    for path, cause in result.failures:
        print(f"failed: {safe(path)}: {safe(cause)}")
    line = f"{counted(result.files, 'file')} verified"
    if result.compared is not None:
        line += f", {result.compared:,} of them against the source"
    if result.earlier_versions:
        line += f", and {counted(result.earlier_versions, 'earlier version')}"
    print(line + (f"; {len(result.failures):,} failed" if result.failures else ""))
    if args.against is not None:
        if result.safe_to_delete:
            print("The source is safe to delete.")
        elif result.ok and result.excluded:
            print(f"Do NOT delete the source: {counted(result.excluded, 'file')} excluded, and not vouched for.")
        elif result.ok and result.files and not result.compared:
            print("The source holds no file, as if it were not mounted: nothing was compared.")
        elif result.ok and result.archive_in_source:
            print("The source's files are safe to delete, but the archive lies among them: move it out first.")
        else:
            print("Do NOT delete the source.")
    return 0 if result.ok else 1
