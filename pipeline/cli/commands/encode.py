"""`jirei encode`: one file into one bitstream."""

import argparse
import logging

from jirei.pipeline.cli.flags import add_coding_flags, add_thread_flag, coding_settings
from jirei.pipeline.single import encode_file

log = logging.getLogger("jirei")


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="an image, stack or clip; any other file is kept as its bytes")
    parser.add_argument("out", metavar="OUT.jri", help="the bitstream to write")
    parser.add_argument("--verify", action="store_true", help="check the result by decoding it before it is written")
    add_thread_flag(parser)
    parser.add_argument(
        "--exact",
        action="store_true",
        help="make the file come back byte for byte, even if that means keeping it as plain bytes",
    )
    add_coding_flags(parser)


def run(args: argparse.Namespace) -> int:
    result = encode_file(
        args.file,
        args.out,
        coding_settings(args),
        tile=args.tile,
        gop=args.gop,
        verify=args.verify,
        exact=args.exact,
        workers=args.workers,
    )
    rate = "" if result.bits_per_sample is None else f", {result.bits_per_sample:.4f} bits per sample"
    # Logged rather than printed, because the bitstream itself may be going to standard output.
    log.info("%s: %s", args.out, f"{result.stored_bytes:,} bytes from {result.source_bytes:,}{rate}")
    return 0
