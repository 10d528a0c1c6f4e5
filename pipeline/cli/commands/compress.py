"""`jirei compress`."""

import argparse

from jirei.pipeline.archive.storage.parity import DEFAULT_PERCENT
from jirei.pipeline.cli.flags import (
    add_cluster_flags,
    add_coding_flags,
    add_source_flags,
    cluster_options,
    coding_settings,
)
from jirei.pipeline.progress import show_progress
from jirei.pipeline.terminal import counted, safe, size


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("source", metavar="SOURCE", help="a folder or a file, by path or fsspec URL")
    parser.add_argument("archive", metavar="ARCHIVE", help="the archive to make or update, by path or fsspec URL")
    parser.add_argument(
        "--sequence",
        action="append",
        default=[],
        metavar="GLOB",
        help="treat the numbered images that match as the frames of clips; may be repeated",
    )
    parser.add_argument("--series", action="store_true", help="code the slices of each DICOM series as one volume")
    add_source_flags(parser)
    parser.add_argument(
        "--prune", action="store_true", help="remove files that the source no longer has; earlier runs keep them"
    )
    parser.add_argument("--dry-run", action="store_true", help="list what would be done, and change nothing")
    parser.add_argument(
        "--parity",
        type=float,
        default=DEFAULT_PERCENT,
        metavar="PERCENT",
        help="extra space to spend on parity, the data that repairs damage; 0 for none (default: %(default)g)",
    )
    parser.add_argument(
        "--recode",
        action="store_true",
        help="code unchanged files again unless they have this run's --profile and --prior, so name those again; "
        "also retry the files that were kept as plain bytes",
    )
    parser.add_argument(
        "--exact",
        action="store_true",
        help="make every file come back byte for byte, by keeping as plain bytes the few kinds that would come back "
        "equal only in samples and metadata",
    )
    parser.add_argument(
        "--no-scrub", action="store_true", help="skip checking and repairing the stored data of unchanged files"
    )
    parser.add_argument(
        "--force-coding", action="store_true", help="code an image even if the original file is smaller than the result"
    )
    parser.add_argument(
        "--trust-source",
        action="store_true",
        help="replace or prune archived files even if the source looks damaged or is another dataset",
    )
    add_coding_flags(parser)
    add_cluster_flags(parser)


def run(args: argparse.Namespace) -> int:
    from jirei.pipeline.ingest.compress import compress

    settings, cluster = coding_settings(args), cluster_options(args)
    with show_progress("compress") as on_event:
        result = compress(
            args.source,
            args.archive,
            settings,
            tile=args.tile,
            gop=args.gop,
            sequences=args.sequence,
            series=args.series,
            prune=args.prune,
            recode=args.recode,
            scrub=not args.no_scrub,
            force_coding=args.force_coding,
            trust_source=args.trust_source,
            into=args.into,
            exclude=args.exclude,
            exact=args.exact,
            dry_run=args.dry_run,
            parity=args.parity,
            cluster=cluster,
            on_event=on_event,
        )
    line = f"{counted(result.files, 'file')} {'would be ' * args.dry_run}archived"
    if result.stored_bytes:
        line += f": {size(result.source_bytes)} to {size(result.stored_bytes)}, before records and parity"
    others = {"unchanged": result.unchanged, "repaired": result.repaired, "pruned": result.pruned}
    others |= {"replaced": result.replaced, "stored already": result.duplicates, "failed": len(result.failures)}
    print("; ".join([line, *(f"{count:,} {what}" for what, count in others.items() if count)]))
    for reason, count in sorted(result.kept.items()):
        print(f"{counted(count, 'file')} kept as bytes: {safe(reason)}")
    if (earlier := result.replaced + result.pruned) and not args.dry_run:
        print(
            f"The archive keeps what this run replaced or pruned ({counted(earlier, 'file')}): "
            f"`jirei forget --before {result.run}` frees it."
        )
    return 0 if result.ok else 1
