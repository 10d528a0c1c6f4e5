"""`jirei bench`."""

import argparse
from pathlib import Path

from jirei.codec import PROFILES
from jirei.datasets.corpora import CORPORA
from jirei.pipeline.benchmark.contenders import every_codec
from jirei.pipeline.benchmark.inputs import MAX_SAMPLES
from jirei.pipeline.benchmark.measure import kind_of
from jirei.pipeline.benchmark.run import OUTPUTS, bench
from jirei.pipeline.benchmark.summary import for_terminal
from jirei.pipeline.cli.flags import add_cluster_flags, cluster_options, load_prior, positive
from jirei.pipeline.report.tables import Table, as_text


def _words(text: str) -> list[str]:
    if not (words := text.replace(",", " ").split()):
        raise argparse.ArgumentTypeError("the list is empty")
    return words


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "corpus",
        nargs="?",
        metavar="CORPUS",
        help=f"a folder, file or URL, or a corpus to download: {', '.join(CORPORA)} (default: a small built-in one)",
    )
    add("--out", default="jirei-bench", metavar="FOLDER", help="where the report and results go (default: %(default)s)")
    add(
        "--profile",
        type=_words,
        action="extend",
        metavar="LIST",
        help=f"jirei's profiles to run, separated by commas: any of {', '.join(PROFILES)} "
        "(default: all but reference; with --codecs, only default)",
    )
    add(
        "--codecs",
        type=_words,
        action="extend",
        metavar="LIST",
        help="other codecs to run, separated by commas: names or families from --list, or all, lossless or lossy "
        "(default: peers, the codecs in everyday use)",
    )
    add("--list", action="store_true", help="list the codecs and their families, and exit")
    add("--prior", metavar="FILE", help="a prior made by `jirei train`")
    add("--sample", type=positive, metavar="N", help="measure N files, and estimate the whole dataset's size and time")
    add("--baseline", metavar="FILE", help="an earlier results.json: exit with 1 if jirei's sizes got worse")
    add(
        "--max-samples",
        type=positive,
        default=MAX_SAMPLES,
        metavar="N",
        help="if a file has more than N samples, compare the codecs on an excerpt (default: %(default)s)",
    )
    add_cluster_flags(parser)


def _catalogue() -> Table:
    rows = []
    for codec in every_codec():
        takes = ", ".join(dict.fromkeys(map(kind_of, codec.axes)))
        needs = f" (needs {missing})" if (missing := codec.missing()) else ""
        rows.append(
            [codec.name, codec.family, "lossless" if codec.lossless else "lossy", takes, codec.settings + needs]
        )
    return Table("Codecs", ["name", "family", "kind", "takes", "settings"], rows, words=(0, 1, 2, 3, 4))


def run(args: argparse.Namespace) -> int:
    if args.list:
        print(_catalogue().text())
        return 0
    results = bench(
        args.corpus,
        args.out,
        profiles=args.profile,
        codecs=args.codecs,
        prior=load_prior(args.prior),
        sample=args.sample,
        baseline=args.baseline,
        max_samples=args.max_samples,
        cluster=cluster_options(args),
        progress=True,
    )
    first, *others = (path for name in OUTPUTS if (path := Path(args.out, name)).exists())
    written = f"Wrote {first}, with {' and '.join(path.name for path in others)} beside it."
    print(as_text([*for_terminal(results), written]))
    return 0 if results.ok else 1
