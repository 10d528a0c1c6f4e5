"""`jirei stats`."""

import argparse
import json

from jirei.pipeline.cli.flags import add_cluster_flags, cluster_options
from jirei.pipeline.report.tables import as_text
from jirei.pipeline.runtime.options import ClusterOptions
from jirei.pipeline.statistics.stats import stats
from jirei.pipeline.statistics.summary import for_terminal


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("archive", metavar="ARCHIVE", help="an archive, by path or fsspec URL")
    parser.add_argument("--json", action="store_true", help="print one JSON object instead of tables")
    parser.add_argument("--csv", metavar="FILE", help="write a CSV file with a row for each file")
    parser.add_argument(
        "--html", metavar="FILE", help="write an HTML report; with a cluster flag, workers decode its six thumbnails"
    )
    add_cluster_flags(parser)


def run(args: argparse.Namespace) -> int:
    cluster = cluster_options(args)
    found = stats(args.archive, csv=args.csv, html=args.html, cluster=None if cluster == ClusterOptions() else cluster)
    print(json.dumps(found.as_dict(), indent=2) if args.json else as_text(for_terminal(found)))
    return 0
