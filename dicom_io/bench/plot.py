"""Draws size against speed. Importing this needs matplotlib."""

import itertools
from pathlib import Path

import matplotlib
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.text import Annotation
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter, PercentFormatter
from matplotlib.transforms import Bbox

from dicom_io.bench.codecs import OURS
from dicom_io.bench.trials import Score

_COLOURS = {OURS: "#c8401e", "JPEG XL": "#2f6f9f"}
_GREY = "#555b61"
_STYLE = {"font.size": 10, "axes.edgecolor": "#b8bcc0", "svg.hashsalt": OURS}
_LABEL_DIRECTIONS = [(1, 0), (0, -1), (-1, 0), (0, 1), (1, -1), (-1, 1), (1, 1), (-1, -1)]


def draw(scores: list[Score], title: str, path: Path) -> None:
    with matplotlib.rc_context(_STYLE):  # type: ignore[arg-type]
        figure = Figure((10.5, 4.8), 130, facecolor="white")
        FigureCanvasAgg(figure)
        left, right = figure.subplots(1, 2, sharex=True, sharey=True)
        figure.subplots_adjust(0.075, 0.12, 0.985, 0.85, 0.05)
        figure.suptitle(title, x=0.075, y=0.965, ha="left", fontsize=12)
        panels = {
            "Encoding": (left, [score.encode_mpixels_per_second for score in scores]),
            "Decoding": (right, [score.decode_mpixels_per_second for score in scores]),
        }
        speeds = [speed for _, some in panels.values() for speed in some]
        left.set(xscale="log", xlim=(min(speeds) / 2, max(speeds) * 3), ylabel="Size, against JPEG-LS")
        left.margins(y=0.12)
        for name, (axes, some) in panels.items():
            _frame(axes, name)
            _points(axes, scores, some)
        for axes, some in panels.values():
            _labels(axes, scores, some)
        right.text(0.98, 0.02, "smaller and faster ↘", transform=right.transAxes, ha="right", color=_GREY)
        figure.savefig(path, metadata={"Date": None} if path.suffix == ".svg" else None)


def _frame(axes: Axes, name: str) -> None:
    axes.set_title(name, loc="left", fontsize=11, fontweight="bold")
    axes.set_xlabel("Mpixel/s on one thread")
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 3)))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda speed, _: f"{speed:g}"))
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    axes.tick_params(which="both", length=0)
    axes.grid(color="#e9ebed")
    axes.axhline(1, color="#b8bcc0", linewidth=1, linestyle="--")
    axes.spines[["top", "right"]].set_visible(False)


def _points(axes: Axes, scores: list[Score], speeds: list[float]) -> None:
    """A line joins the settings of one codec."""
    for family, members in itertools.groupby(zip(scores, speeds, strict=True), lambda pair: pair[0].family):
        sizes, along = zip(*((score.size_over_jpeg_ls, speed) for score, speed in members), strict=True)
        colour = _COLOURS.get(family, _GREY)
        axes.plot(along, sizes, color=colour, alpha=0.3, linewidth=1.5)
        axes.plot(along, sizes, "o", color=colour, markersize=9 if family == OURS else 7, mec="white")


def _labels(axes: Axes, scores: list[Score], speeds: list[float]) -> None:
    """Each label goes on the first side of its point where it covers least."""
    axes.get_ylim()  # settles the limits, on which the positions depend
    points = [(speed, score.size_over_jpeg_ls) for score, speed in zip(scores, speeds, strict=True)]
    taken = [Bbox.from_bounds(x - 7, y - 7, 14, 14) for x, y in axes.transData.transform(points)]
    for score, point in zip(scores, points, strict=True):
        label = axes.annotate(
            f"{score.family} {score.setting}".strip(),
            point,
            (0, 0),
            textcoords="offset points",
            color=_COLOURS.get(score.family, _GREY),
            fontsize=9,
            bbox={"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 0.5},
            fontweight="bold" if score.family == OURS else "normal",
        )

        def place(direction: tuple[int, int], label: Annotation = label) -> int:
            right, up = direction
            label.set_position((7 * right, 7 * up))
            label.set(ha=("center", "left", "right")[right], va=("center", "bottom", "top")[up])
            box = label.get_window_extent()
            return int(box.count_overlaps(taken)) + 2 * bool(box.x0 < axes.bbox.x0 or box.x1 > axes.bbox.x1)

        place(min(_LABEL_DIRECTIONS, key=place))
        taken.append(label.get_window_extent())
