"""Figures of individual-based runs: snapshots and an animation of a space, and each network node's risk.

`frames` is a dataset of the first run, with position[snapshot, person, 2] and state[snapshot, person]. A
state is the index of a compartment, or negative for somebody who is not there.
"""

import io
import json

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from PIL import Image

from surto.datasets import ensemble, names
from surto.errors import printable
from surto.locale import _, localise_digits
from surto.locale.scenario_text import unit_name
from surto.model.individuals import Space
from surto.plotting import compartments, theme, ticks
from surto.plotting.time_range import until_settled
from surto.scenario.resolved import from_json

MAX_PEOPLE = 4000  # Of more people or nodes than this, an even sample is drawn.
SNAPSHOT_PANELS = 6  # A figure has this many snapshots, unless the scenario chose its own times.
ANIMATION_FRAMES = 60  # An animation has at most this many frames.


def individuals_kind(runs: xr.Dataset) -> str | None:
    """Return "space" or "network" for an ensemble of individuals, and None for any other."""
    return str(json.loads(runs.attrs["individuals"])["kind"]) if "individuals" in runs.attrs else None


def animation(runs: xr.Dataset, frames: xr.Dataset) -> bytes:
    """Return a GIF of the first run: its people as dots, beside each compartment's share so far.

    The compartments of `runs` must be summed over any groups. The background is rendered once, and each frame
    draws only what moves on a copy of it (blitting).

    `frames` holds position[snapshot, person, 2] and state[snapshot, person], which is the index of a
    compartment, or negative for somebody who is not there. Shares are of the most people ever present.
    """
    times, states = frames["snapshot"].values, frames["state"].values
    images = []
    with theme.rendering():
        figure = Figure(dpi=100)
        square, chart = theme.lay_out(figure, runs, 1, 2, height=2.6, right=1.1, left=0.15, column_gap=0.3)[0]
        dots = _draw_people(square, runs, frames, 0)
        counts = np.array([(states == compartment).sum(axis=1) for compartment in range(len(dots))])
        shares = counts / max((states >= 0).sum(axis=1).max(), 1)
        lines = [chart.plot(times, y, color=dot.get_color())[0] for y, dot in zip(shares, dots, strict=True)]
        chart.set(title=_("The first run"), xlabel=_("Time ({units})", units=theme.time_units(runs)))
        chart.set(xlim=(times[0], times[-1]), ylim=(0, 1.02))
        chart.yaxis.set_major_formatter(ticks.Percent(1))
        theme.legend(chart, _legend(runs))
        clock = square.set_title("")
        moving = sorted([*dots, *lines, clock], key=lambda artist: artist.get_zorder())
        canvas = FigureCanvasAgg(figure)
        for artist in moving:
            artist.set_animated(True)
        canvas.draw()
        background = canvas.copy_from_bbox(figure.bbox)
        for frame, time in enumerate(times):
            canvas.restore_region(background)
            clock.set_text(_time_label(runs, time))
            for compartment, (dot, line) in enumerate(zip(dots, lines, strict=True)):
                dot.set_data(*frames["position"].values[frame, states[frame] == compartment].T)
                line.set_data(times[: frame + 1], shares[compartment, : frame + 1])
            for artist in moving:
                figure.draw_artist(artist)
            images.append(Image.fromarray(np.array(canvas.buffer_rgba())[..., :3]))
    return _gif(images)


def _gif(images: list[Image.Image]) -> bytes:
    """Encode a loop that pauses on its last image. All frames share a palette taken from a few of them."""
    sample = np.vstack([np.asarray(image) for image in images[:: max(len(images) // 4, 1)] + images[-1:]])
    palette, file = Image.fromarray(sample).quantize(64, Image.Quantize.FASTOCTREE), io.BytesIO()
    first, *rest = (image.quantize(palette=palette, dither=Image.Dither.NONE) for image in images)
    pauses_ms = [120] * len(rest) + [1500]
    first.save(
        file, "GIF", save_all=True, append_images=rest, duration=pauses_ms, loop=0, comment=names.CREATOR
    )
    return file.getvalue()


def frame_times(runs: xr.Dataset, count: int) -> np.ndarray:
    """Spread up to `count` times from the start until the first run's prevalence has settled.

    People in a space move in time steps of `dt`, so each time is rounded up to a whole step, though never
    past the end. The 1e-9 keeps a rounding error from adding a step. Times that then coincide are merged.
    """
    times, dt = runs["time"].values, _space(runs).dt
    prevalence = [ensemble.samples(runs)[0][0]] if names.infected(runs) else []
    span = times[until_settled(times, prevalence) - 1] - times[0]
    on_steps = np.ceil(np.linspace(0, span, count) / dt - 1e-9) * dt + times[0]
    return np.unique(np.minimum(on_steps.round(12), times[-1]))


def draw_snapshots(figure: Figure, runs: xr.Dataset, frames: xr.Dataset) -> None:
    """Draw where the people of the first run are at each time of `frames`, three panels to a row.

    `frames` holds position[snapshot, person, 2] and state[snapshot, person]. At most 2 * `SNAPSHOT_PANELS`
    snapshots and `MAX_PEOPLE` people are drawn, both evenly chosen.
    """
    chosen = np.unique(np.linspace(0, frames.sizes["snapshot"] - 1, 2 * SNAPSHOT_PANELS).round().astype(int))
    frames = frames[["position", "state"]].isel(snapshot=chosen, person=_even_sample(frames.sizes["person"]))
    margins = theme.Style(right=1.1, left=0.15, bottom=0.15, row_gap=0.35, column_gap=0.06)
    grid = theme.lay_out(figure, runs, -(-len(chosen) // 3), 3, height=1.9, **margins)
    for frame, axes in enumerate(grid.flat):
        if frame < len(chosen):
            _draw_people(axes, runs, frames, frame)
            axes.set_title(_time_label(runs, float(frames["snapshot"][frame])))
        else:
            axes.set_axis_off()
    theme.legend(grid[0, min(len(chosen), 3) - 1], _legend(runs))


def draw_nodes(figure: Figure, runs: xr.Dataset) -> None:
    """Draw the share of runs in which each node is infected against its degree, and each degree's mean.

    The degree is a node's number of neighbours in the network. Up to about `MAX_PEOPLE` get a dot, but the
    means are over all of them. The axis is logarithmic if the degrees span over a factor of 20.
    """
    axes = theme.lay_out(figure, runs, height=2.4)[0, 0]
    degrees, risks = runs["degree"].values, runs["infection_probability"].values
    shown, counts = _even_sample(len(degrees)), np.bincount(degrees)
    distinct = np.flatnonzero(counts)
    style = theme.Style(markersize=4 if len(degrees) < 300 else 2, markeredgewidth=0, alpha=0.5)
    (nodes,) = axes.plot(degrees[shown], risks[shown], "o", color=theme.BLUE, clip_on=False, **style)
    (means,) = axes.plot(
        distinct, np.bincount(degrees, risks)[distinct] / counts[distinct], color=theme.VERMILION
    )
    axes.set(title=_("Who is infected"), xlabel=_("Neighbours"), ylabel=_("Share of runs"))
    axes.set_ylim(0, 1.05 * max(risks.max(), 1e-3))
    if distinct[0] > 0 and distinct[-1] > 20 * distinct[0]:
        axes.set_xscale("log")
        theme.log_ticks(axes.xaxis)
    axes.yaxis.set_major_formatter(ticks.Percent(1))
    theme.legend(axes, {_("A node"): nodes, _("Mean, by degree"): means})


def _even_sample(people: int) -> slice:
    """Return a slice of every k-th person, which leaves no more than about `MAX_PEOPLE` of them."""
    return slice(None, None, people // (MAX_PEOPLE + 1) + 1)


def _space(runs: xr.Dataset) -> Space:
    """Return the square space in which the people of these runs move, from the scenario that they record."""
    space = from_json(runs.attrs["scenario"]).system.individuals
    assert isinstance(space, Space)
    return space


def _legend(runs: xr.Dataset) -> theme.Legend:
    """Return a legend with a coloured dot for each compartment."""
    colours, style = compartments.colours(runs), theme.Style(marker="o", linestyle="")
    dots: theme.Legend = {x: Line2D([], [], color=colours[x], **style) for x in names.compartments(runs)}
    return compartments.legend_entries(runs, dots, width=10)


def _time_label(runs: xr.Dataset, time: float) -> str:
    """Return a time as its date, or else in the form "Day 12.5"."""
    if (date := names.dates(runs, time)) is not None:
        return str(date.astype("datetime64[D]"))
    return printable(unit_name(names.unit(runs)).capitalize()[:20]) + localise_digits(f" {time:g}")


def _draw_people(axes: Axes, runs: xr.Dataset, frames: xr.Dataset, frame: int) -> list[Line2D]:
    """Draw the people of one frame, with the infected on top, and return the dots of each compartment.

    `frame` is an index along "snapshot" in `frames`, where a person's state is the index of a compartment.
    The dots shrink as the people grow in number. The border is solid if the space has walls, and else dotted.
    """
    space, colours, dots = _space(runs), compartments.colours(runs), []
    positions, states = frames["position"].values[frame], frames["state"].values[frame]
    style = theme.Style(linestyle="", marker="o", markeredgewidth=0)
    style["markersize"] = float(np.clip(90 / np.sqrt(len(states) + 1), 1.5, 8))
    axes.set(xlim=(0, space.side), ylim=(0, space.side), xticks=[], yticks=[], aspect="equal")
    axes.spines[:].set(visible=True, linestyle="-" if space.has_walls else ":")
    for compartment, name in enumerate(names.compartments(runs)):
        zorder = 3 if name in names.infected(runs) else 2
        dots += axes.plot(*positions[states == compartment].T, color=colours[name], zorder=zorder, **style)
    return dots
