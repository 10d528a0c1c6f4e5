"""`jirei decode`: one bitstream back into its file."""

import argparse

from jirei.pipeline.cli.flags import add_thread_flag, load_prior
from jirei.pipeline.single import decode_file
from jirei.pipeline.single.convert import ORIGINAL, WRITABLE


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("bitstream", metavar="IN.jri", help="a bitstream from `jirei encode` or `jirei.codec.encode`")
    parser.add_argument(
        "file", metavar="FILE", help="the file to write; name it .npy, .png, .tif or .pnm to convert it losslessly"
    )
    parser.add_argument("--prior", metavar="FILE", help="the prior that was given to `jirei encode`, if any")
    parser.add_argument("--format", choices=(ORIGINAL, *WRITABLE), help="what to write, whatever FILE's extension")
    add_thread_flag(parser)


def run(args: argparse.Namespace) -> int:
    decode_file(args.bitstream, args.file, prior=load_prior(args.prior), format=args.format, workers=args.workers)
    return 0
