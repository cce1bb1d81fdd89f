"""Figures of individuals: where the people of a run are, its animation, and each node's risk."""

import io
import json
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import matplotlib
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import PercentFormatter
from PIL import Image

from surto.datasets import ensemble, names
from surto.errors import printable
from surto.plotting import axes as look
from surto.plotting import compartments
from surto.plotting.time_range import until_settled
from surto.scenario.resolved import from_json

MOST_PEOPLE = 4000  # people, or nodes
PANELS = 6
FRAMES = 60


def kind_of(data: xr.Dataset | None) -> str | None:
    """Of an ensemble of individuals."""
    if data is None or "individuals" not in data.attrs:
        return None
    return json.loads(data.attrs["individuals"])["kind"]


def drawings(runs: xr.Dataset | None) -> dict[str, Callable[[Figure], None]]:
    if runs is not None and kind_of(runs) and "infection_probability" in runs:
        return {"nodes": partial(_draw_nodes, runs=runs)}
    return {}


def animation(runs: xr.Dataset, frames: xr.Dataset) -> bytes:
    """A GIF of the first run, whose compartments are summed over any groups."""
    images = []
    times, states = frames["snapshot"].values, frames["state"].values
    with matplotlib.rc_context(look.STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Figure(dpi=100)
        square, curves = look.lay_out(figure, runs, 1, 2, 2.6, 1.1, left=0.15, between=0.3)[0]
        dots, lines = _dots(square, runs, frames, 0), []
        shares = np.array([(states == k).sum(axis=1) for k in range(len(dots))]) / max(
            (states >= 0).sum(axis=1).max(), 1
        )
        for share, each in zip(shares, dots, strict=True):
            lines += curves.plot(times, share, color=each.get_color())
        curves.set(xlim=(times[0], times[-1]), ylim=(0, 1.02), xlabel=f"Time ({look.units(runs)})")
        curves.set_title("The first run")
        curves.yaxis.set_major_formatter(PercentFormatter(1))
        look.legend(curves, _legend(runs))
        moving: list[Any] = [*dots, *lines, square.set_title("")]
        canvas = FigureCanvasAgg(figure)
        for each in moving:
            each.set_animated(True)
        canvas.draw()
        background = canvas.copy_from_bbox(figure.bbox)
        for k, time in enumerate(times):
            canvas.restore_region(background)
            moving[-1].set_text(_when(runs, time))
            for c, (each, line) in enumerate(zip(dots, lines, strict=True)):
                each.set_data(*frames["position"].values[k, states[k] == c].T)
                line.set_data(times[: k + 1], shares[c, : k + 1])
            for each in sorted(moving, key=lambda each: each.get_zorder()):
                figure.draw_artist(each)
            images.append(Image.fromarray(np.array(canvas.buffer_rgba())[..., :3]))
    some = np.vstack([np.asarray(each) for each in images[:: max(len(images) // 4, 1)] + images[-1:]])
    palette, file = Image.fromarray(some).quantize(64, Image.Quantize.FASTOCTREE), io.BytesIO()
    first, *others = (each.quantize(palette=palette, dither=Image.Dither.NONE) for each in images)
    pauses = [120] * len(others) + [1500]
    first.save(
        file, "GIF", save_all=True, append_images=others, duration=pauses, loop=0, comment=names.CREATOR
    )
    return file.getvalue()


def frame_times(runs: xr.Dataset, frames: int) -> np.ndarray:
    """From the start until the first run settles, on the steps of the space."""
    scenario, times = from_json(runs.attrs["scenario"]), runs["time"].values
    space: Any = scenario.system.individuals
    lines = [ensemble.samples(runs)[0][0]] if names.infected(runs) else []
    span = times[until_settled(times, lines) - 1] - times[0]
    wanted = np.ceil(np.linspace(0, span, frames) / space.dt - 1e-9) * space.dt + times[0]
    return np.unique(np.minimum(wanted.round(12), times[-1]))


def _colours(runs: xr.Dataset) -> dict[str, str]:
    colours = compartments.colours(runs)
    return {name: colours[name] for name in names.compartments(runs)}


def _legend(runs: xr.Dataset) -> dict[str, Line2D]:
    dots = {name: Line2D([], [], marker="o", linestyle="", color=x) for name, x in _colours(runs).items()}
    return compartments.legend_entries(runs, dots, width=10)


def _when(runs: xr.Dataset, time: float) -> str:
    date = names.dates(runs, time)
    return (
        printable(f"{names.unit(runs).capitalize()[:20]} {time:g}")
        if date is None
        else str(date.astype("datetime64[D]"))
    )


def _dots(axes: Axes, runs: xr.Dataset, frames: xr.Dataset, frame: int) -> list[Line2D]:
    """For each compartment. The infected are on top."""
    space: Any = from_json(runs.attrs["scenario"]).system.individuals
    positions, states = frames["position"].values[frame], frames["state"].values[frame]
    style: Any = {"linestyle": "", "marker": "o", "markeredgewidth": 0}
    style["markersize"] = float(np.clip(90 / np.sqrt(len(states) + 1), 1.5, 8))
    axes.set(xlim=(0, space.side), ylim=(0, space.side), xticks=[], yticks=[], aspect="equal")
    axes.spines[:].set(visible=True, linestyle="-" if space.has_walls else ":")
    return [
        axes.plot(
            *positions[states == c].T, color=colour, zorder=2 + (name in names.infected(runs)), **style
        )[0]
        for c, (name, colour) in enumerate(_colours(runs).items())
    ]


def draw_snapshots(figure: Figure, runs: xr.Dataset, frames: xr.Dataset) -> None:
    """Those that were asked for; or else some that span the run."""
    frames = frames[["position", "state"]]
    chosen = np.unique(np.linspace(0, frames.sizes["snapshot"] - 1, 2 * PANELS).round().astype(int))
    frames = frames.isel(
        snapshot=chosen, person=slice(None, None, frames.sizes["person"] // (MOST_PEOPLE + 1) + 1)
    )
    rows = -(-len(chosen) // 3)
    grid = look.lay_out(figure, runs, rows, 3, 1.9, 1.1, gap=0.35, left=0.15, between=0.06, bottom=0.15)
    for k, axes in enumerate(grid.flat):
        if k < len(chosen):
            _dots(axes, runs, frames, k)
            axes.set_title(_when(runs, float(frames["snapshot"][k])))
        else:
            axes.set_axis_off()
    look.legend(grid[0, min(len(chosen), 3) - 1], _legend(runs))


def _draw_nodes(figure: Figure, runs: xr.Dataset) -> None:
    axes = look.lay_out(figure, runs, 1, 1, 2.4, 1.75)[0, 0]
    degrees, chances = runs["degree"].values, runs["infection_probability"].values
    shown, counts = slice(None, None, len(degrees) // (MOST_PEOPLE + 1) + 1), np.bincount(degrees)
    had = np.flatnonzero(counts)
    style: Any = {"markersize": 4 if len(degrees) < 300 else 2, "markeredgewidth": 0, "alpha": 0.5}
    legend = {
        "A node": axes.plot(degrees[shown], chances[shown], "o", color=look.BLUE, clip_on=False, **style)[0],
        "Mean, by degree": axes.plot(
            had, np.bincount(degrees, chances)[had] / counts[had], color=look.VERMILION
        )[0],
    }
    axes.set(title="Who is infected", xlabel="Neighbours", ylabel="Share of runs")
    axes.set_ylim(0, 1.05 * max(chances.max(), 1e-3))
    if had[0] > 0 and had[-1] > 20 * had[0]:
        axes.set_xscale("log")
        look.logarithmic(axes.xaxis)
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    look.legend(axes, legend)
