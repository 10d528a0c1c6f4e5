"""The report's three kinds of chart, as SVG. Their size does not grow with the number of files."""

import contextlib
import io
import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import matplotlib
import matplotlib.figure
import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FormatStrFormatter, LogLocator, MaxNLocator, NullFormatter
from matplotlib.transforms import Bbox

from jirei.pipeline.report.page import Figure

OURS, THEIRS = "#c8401a", "#46618c"
COLOURS = (THEIRS, OURS, "#2e8b6b", "#d69a12", "#8657a8", "#3aa5c9", "#7d5a3c", "#d4669c", "#222222", "#8a9a2b")
MARKERS = "osD^v"
LABEL_POINTS = 8.5
STYLE: dict[Any, Any] = {
    "axes.edgecolor": "#9aa1ad",
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "font.size": 9.5,
    "grid.color": "#eceef2",
    "legend.fontsize": LABEL_POINTS,
    "legend.edgecolor": "none",
    "svg.fonttype": "none",
    "svg.hashsalt": "jirei",
    "text.parse_math": False,
    "text.usetex": False,
}

Series = tuple[Sequence[float], Sequence[float]]


@contextlib.contextmanager
def _chart(x_label: str, y_label: str) -> Iterator[Axes]:
    with matplotlib.rc_context(STYLE):
        axes = matplotlib.figure.Figure((5.2, 3.4), dpi=72).add_axes((0.135, 0.14, 0.84, 0.83))
        axes.set(xlabel=x_label, ylabel=y_label)
        yield axes


def _drawn(axes: Axes, caption: str) -> Figure:
    figure, svg = axes.get_figure(), io.BytesIO()
    assert isinstance(figure, matplotlib.figure.Figure)
    figure.savefig(svg, format="svg", metadata={"Date": None, "Creator": None, "Format": None, "Type": None})
    return Figure(caption, svg.getvalue())


def _logarithmic(axes: Axes, which: str) -> None:
    axes.set(**{f"{which}scale": "log"})
    axis = getattr(axes, f"{which}axis")
    low, high = axis.get_data_interval()
    axis.set_major_locator(LogLocator(subs=(1,) if high > 300 * low else (1, 2, 5)))
    axis.set_major_formatter(FormatStrFormatter("%g"))
    axis.set_minor_formatter(NullFormatter())


def scatter(caption: str, x_label: str, y_label: str, points: Mapping[str, tuple[float, float]]) -> Figure:
    """Named points on a logarithmic x axis, jirei's in its colour."""
    with _chart(x_label, y_label) as axes:
        colours = {name: OURS if name.startswith("jirei") else THEIRS for name in points}
        across, up = zip(*points.values(), strict=True)
        axes.scatter(across, up, s=34, c=[*colours.values()], zorder=3)
        _logarithmic(axes, "x")
        axes.set_xlim(min(across) / 2, max(across) * 3)
        axes.margins(y=0.1)
        axes.autoscale_view(scalex=False)
        places = axes.transData.transform([*points.values()])
        taken = [Bbox.from_bounds(x - 3, y - 3, 6, 6) for x, y in places]
        for (name, point), (x, y) in zip(points.items(), places, strict=True):
            box = _free_place(x, y, 0.58 * LABEL_POINTS * len(name), taken, axes.bbox)
            taken.append(box)
            leader = {"arrowstyle": "-", "color": "#b9bec8", "linewidth": 0.6, "shrinkA": 0, "shrinkB": 3}
            axes.annotate(
                name,
                point,
                ((box.x0 if box.x0 > x else box.x1) - x, box.y0 + box.height / 2 - y),
                textcoords="offset points",
                ha="left" if box.x0 > x else "right",
                va="center",
                size=LABEL_POINTS,
                color=colours[name],
                arrowprops=leader if abs(box.y0 + box.height / 2 - y) > LABEL_POINTS else None,
            )
        return _drawn(axes, caption)


def _free_place(x: float, y: float, width: float, taken: Sequence[Bbox], frame: Bbox) -> Bbox:
    """The nearest box beside a point that covers nothing else, in points."""
    height = LABEL_POINTS + 1
    rises = sorted(range(-60, 61, 5), key=abs)
    boxes = [
        Bbox.from_bounds(left, y + rise - height / 2, width, height)
        for rise in rises
        for left in (x + 6, x - 6 - width)
    ]
    inside = [box for box in boxes if frame.contains(box.x0, box.y0) and frame.contains(box.x1, box.y1)]
    return min(inside or boxes, key=lambda box: box.count_overlaps(taken))


def lines(
    caption: str,
    x_label: str,
    y_label: str,
    series: Mapping[str, Series],
    *,
    logarithmic: str = "",
    markers: bool = False,
    floor: float | None = None,
) -> Figure:
    """Curves with a legend. `logarithmic` holds the letters of the axes that are; the y axis stops at `floor`."""
    with _chart(x_label, y_label) as axes:
        for (name, (across, up)), colour, marker in zip(
            series.items(), itertools.cycle(COLOURS), itertools.cycle(MARKERS)
        ):
            ordered = np.array(sorted(zip(across, up, strict=True)))
            axes.plot(*ordered.T, color=colour, label=name, linewidth=1.3, marker=marker * markers, markersize=3.5)
        for which in logarithmic:
            _logarithmic(axes, which)
        if floor is not None and axes.dataLim.y0 < floor < axes.dataLim.y1:
            axes.set_ylim(floor, floor + 1.03 * (axes.dataLim.y1 - floor))
        axes.legend(ncols=1 + (len(series) > 5))
        return _drawn(axes, caption)


def histogram(caption: str, x_label: str, values: Sequence[float], mark: float | None = None) -> Figure:
    """Files counted by value, with a line at `mark`. Far outliers fall into the end bins."""
    with _chart(x_label, "files") as axes:
        kept = np.clip(values, *np.percentile(values, (0.2, 99.8), method="nearest"))
        axes.hist(
            kept, bins=int(np.clip(2 * len(values) ** 0.5, 12, 50)), color=THEIRS, edgecolor="white", linewidth=0.6
        )
        axes.yaxis.set_major_locator(MaxNLocator(integer=True))
        if mark is not None:
            axes.axvline(mark, color=OURS, linewidth=1.2, linestyle="--")
        return _drawn(axes, caption)
