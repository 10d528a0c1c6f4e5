"""How close recovered frames are to the truth, as numbers and as a plot."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from jirei.codec.sensing.frames import Planes
from jirei.pipeline.errors import JobError
from jirei.pipeline.files import writing
from jirei.pipeline.report.fidelity import plane_ssim, psnr

PLANE_NAMES = ("y", "cb", "cr", "alpha")
PLOT_FORMATS = ("png", "svg", "pdf")


@dataclass(frozen=True)
class FrameScore:
    """One entry for each plane. An exact plane has 100 dB, and one too small for SSIM's window has NaN."""

    frame: int
    key: bool
    psnr: tuple[float, ...]
    ssim: tuple[float, ...]


def score_frame(index: int, key: bool, truth: Planes, recovered: Planes, peak: int) -> FrameScore:
    pairs = list(zip(truth, recovered, strict=True))
    similarities = (1.0 if np.array_equal(*pair) else plane_ssim(*pair, peak) for pair in pairs)
    return FrameScore(index, key, tuple(psnr(*pair, peak) for pair in pairs), tuple(similarities))


def plot_format(path: Path) -> str:
    if (name := path.suffix[1:].lower()) not in PLOT_FORMATS:
        raise JobError(f"{path}: a plot's name must end in one of .{', .'.join(PLOT_FORMATS)}")
    return name


def plot_scores(scores: Sequence[FrameScore], path: Path, title: str) -> None:
    """PSNR above SSIM, by frame. Key frames are exact, so they show as gaps, each with a grey line."""
    from matplotlib.figure import Figure
    from matplotlib.ticker import MaxNLocator

    figure = Figure(figsize=(8, 5.5), layout="constrained")
    top, bottom = figure.subplots(2, sharex=True)
    keys = [score.frame for score in scores if score.key]
    for axes, measure, label in ((top, "psnr", "PSNR (dB)"), (bottom, "ssim", "SSIM")):
        values = np.array([getattr(score, measure) for score in scores])
        values[keys] = math.nan
        for name, series in zip(PLANE_NAMES, values.T, strict=False):
            axes.plot(series, marker=".", label=name.capitalize())
        axes.vlines(keys, 0, 1, transform=axes.get_xaxis_transform(), colors="0.85", zorder=0, label="key frame")
        axes.set_ylabel(label)
    bottom.set_xlabel("Frame")
    bottom.xaxis.set_major_locator(MaxNLocator(integer=True))
    top.set_title(title, parse_math=False)
    figure.legend(*top.get_legend_handles_labels(), loc="outside right upper", frameon=False)
    with writing(path) as file:
        figure.savefig(file, format=plot_format(path), dpi=120)
