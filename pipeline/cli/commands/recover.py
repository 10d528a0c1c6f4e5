"""`jirei recover`: a clip from its key frames and measurements."""

import argparse
import dataclasses
import logging
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from jirei.codec.sensing.options import DICTIONARY_METHODS, LOSSES, METHODS, SOLVERS, Recovery
from jirei.pipeline.cli.flags import add_cluster_flags, cluster_options, positive
from jirei.pipeline.progress import show_progress

if TYPE_CHECKING:
    from jirei.pipeline.sensing.decoder import RecoverResult

DEFAULT = " (default: %(default)s)"

log = logging.getLogger("jirei")


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("source", metavar="IN.jrs", help="a stream or a zarr store made by `jirei sense`")
    add("clip", metavar="CLIP", help="the Y4M clip to write; only its key frames are exact")
    add(
        "--method",
        choices=METHODS,
        default=Recovery.method,
        help="how to find the detail that was not measured: copy it from the key frames (examples), build it from "
        f"patterns learned on them (sparse), do both, or add none (zero-fill){DEFAULT}",
    )
    add("--truth", metavar="CLIP", help="the original clip: print and plot each frame's PSNR and SSIM against it")
    add(
        "--plot",
        metavar="FILE",
        help="the .png, .svg or .pdf file for the plot of --truth (default: beside the output, as .quality.png)",
    )
    add = parser.add_argument_group("options of the methods").add_argument
    add(
        "--search",
        type=int,
        default=Recovery.search,
        metavar="N",
        help=f"how far the examples method looks for a match, in pixels{DEFAULT}",
    )
    add(
        "--dictionary-loss",
        choices=LOSSES,
        default=Recovery.dictionary_loss,
        help=f"the loss with which the sparse method learns its dictionary{DEFAULT}",
    )
    add(
        "--coefficient-loss",
        choices=LOSSES,
        default=Recovery.coefficient_loss,
        help=f"the loss with which it fits the measurements; l1 withstands corrupted ones{DEFAULT}",
    )
    add(
        "--solver",
        choices=SOLVERS,
        default=Recovery.solver,
        help=f"the solver for the l2 loss: proximal gradient, accelerated (fista) or plain (ista){DEFAULT}",
    )
    add(
        "--iterations",
        type=positive,
        metavar="N",
        help="the solver's iterations (default: 60, or 40 for --method both; three times that for ista or l1)",
    )
    add_cluster_flags(parser)


def _table(result: "RecoverResult") -> Iterator[str]:
    from jirei.pipeline.sensing.quality import PLANE_NAMES

    names = PLANE_NAMES[: len(result.scores[0].psnr)]
    yield "frame  kind    " + "".join(f"{'psnr_' + name:>11}{'ssim_' + name:>11}" for name in names)
    for score in result.scores:
        cells = "".join(f"{psnr:11.2f}{ssim:11.4f}" for psnr, ssim in zip(score.psnr, score.ssim, strict=True))
        yield f"{score.frame:5}  {'key' if score.key else 'measured':8}{cells}"
    if result.psnr is not None:
        yield f"mean over the luma of non-key frames: PSNR {result.psnr:.2f} dB, SSIM {result.ssim:.4f}"


def run(args: argparse.Namespace) -> int:
    # --help works without the sensing extra.
    from jirei.pipeline.sensing.clips import is_standard_output
    from jirei.pipeline.sensing.decoder import recover

    options = Recovery(**{field.name: getattr(args, field.name) for field in dataclasses.fields(Recovery)})
    clip, plot = Path(args.clip), args.plot
    is_piped = is_standard_output(clip)
    if clip.suffix.lower() not in ("", ".y4m"):
        log.warning("%s will be a Y4M clip, whatever its name says", clip)
    if options.method not in DICTIONARY_METHODS and options != Recovery(options.method, search=options.search):
        log.warning("the losses, --solver and --iterations have no effect without --method sparse or both")
    if args.truth and not plot and not is_piped and (clip.is_file() or not clip.exists()):
        plot = clip.with_suffix(".quality.png")
    with show_progress("recover", "frame") as on_event:
        result = recover(
            args.source, clip, options, truth=args.truth, plot=plot, cluster=cluster_options(args), on_event=on_event
        )
    if result.scores:
        print(*_table(result), sep="\n", file=sys.stderr if is_piped else sys.stdout)
    if plot:
        log.info("the plot is in %s", plot)
    return 0
