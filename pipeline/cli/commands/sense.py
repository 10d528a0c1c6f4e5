"""`jirei sense`: a clip into key frames and a few measurements of the other frames."""

import argparse
import logging
import sys
from pathlib import Path

from jirei.codec import PROFILES
from jirei.codec.sensing.options import KEY_PROFILE, MATRIX_NAMES, Sensing
from jirei.pipeline.cli.flags import positive
from jirei.pipeline.progress import show_progress
from jirei.pipeline.terminal import counted, safe

log = logging.getLogger("jirei")


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("clip", metavar="CLIP", help="a Y4M clip, or a pipe such as /dev/stdin")
    add("out", metavar="OUT.jrs", help="the stream to write, or a zarr store if the name ends in .zarr")
    add(
        "--rate",
        type=float,
        default=Sensing.rate,
        help="measurements for each sample of a non-key frame: above 0, and at most 1 (default: %(default)s)",
    )
    add(
        "--gop",
        type=positive,
        default=Sensing.gop,
        metavar="N",
        help="one frame in N is a key frame, which is kept exactly (default: %(default)s)",
    )
    add(
        "--matrix",
        choices=MATRIX_NAMES,
        default=Sensing.matrix,
        help="what is measured: the lowest frequencies, or sums with random signs (default: %(default)s)",
    )
    add(
        "--step",
        type=float,
        default=Sensing.step,
        metavar="Q",
        help="how coarsely measurements are rounded, in levels of an 8-bit sample (default: %(default)s)",
    )
    add(
        "--seed",
        type=int,
        default=Sensing.seed,
        metavar="N",
        help="the seed of the random matrix (default: %(default)s)",
    )
    add(
        "--profile",
        choices=PROFILES,
        default=KEY_PROFILE,
        help="the profile that codes the key frames (default: %(default)s)",
    )


def run(args: argparse.Namespace) -> int:
    # --help works without the sensing extra.
    from jirei.pipeline.sensing.clips import is_standard_output
    from jirei.pipeline.sensing.encoder import sense

    if args.seed != Sensing.seed and args.matrix != "random":
        log.warning("--seed has no effect without --matrix random")
    is_piped = is_standard_output(Path(args.out))
    chosen = {name: getattr(args, name) for name in ("rate", "gop", "matrix", "step", "seed", "profile")}
    with show_progress("sense", "frame") as on_event:
        result = sense(args.clip, args.out, **chosen, on_event=on_event)
    figures = f"{result.stored_bytes:,} bytes, {result.bits_per_pixel:.4f} bits per pixel with key frames counted"
    print(f"{safe(args.out)}: {figures}", file=sys.stderr if is_piped else sys.stdout)
    log.info(
        "sensing is lossy: of %s, %s can be restored exactly",
        counted(result.frames, "frame"),
        counted(result.key_frames, "key frame"),
    )
    return 0
