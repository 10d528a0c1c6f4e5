"""`jirei train`: a prior fitted to the user's own data."""

import argparse

from jirei.codec.models import NEWEST
from jirei.pipeline.cli.flags import positive
from jirei.pipeline.terminal import safe
from jirei.pipeline.training import train


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("source", metavar="SOURCE", help="a folder or URL of images or clips like those that you will compress")
    add("prior", metavar="PRIOR", help="the prior file to write")
    add("--profile", choices=list(NEWEST), default="default", help="the profile that will use it (default: default)")
    add(
        "--rounds",
        type=positive,
        default=8,
        metavar="N",
        help="rounds of training, of two million samples each (default: 8)",
    )
    add(
        "--leave-out",
        action="append",
        default=[],
        metavar="GLOB",
        help="do not train on the files whose path below SOURCE matches, such as 'test/*'; may be repeated",
    )
    add(
        "--from-scratch",
        action="store_true",
        help="make a general-purpose prior: start from random weights, and vary the crops",
    )


def run(args: argparse.Namespace) -> int:
    options = {"rounds": args.rounds, "leave_out": args.leave_out, "from_scratch": args.from_scratch}
    prior = train(args.source, args.prior, args.profile, **options)
    print(f"{safe(args.prior)}: prior {prior.digest} for the {prior.profile} profile, {len(prior.data):,} bytes")
    return 0
