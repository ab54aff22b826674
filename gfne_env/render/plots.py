"""Figures, drawn without pyplot so that they need no display and leave no global state."""

from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import SymLogNorm, to_rgb
from matplotlib.figure import Figure
from matplotlib.patches import Polygon

from ..arrays import Floats
from ..files import PathLike, atomic_path
from ..freeway import Scenario
from .track import CAR_COLOURS, Track, body, halo, outline, road_outline

_ROAD = "#3a3f4a"


def save_figure(figure: Figure, path: PathLike) -> None:
    """Write a `figure` atomically, in the format that the suffix of `path` names."""
    with atomic_path(path) as temporary:
        figure.savefig(temporary, dpi=120)


def snapshots(tracks: Mapping[str, Track], count: int = 5) -> Figure:
    """Episodes side by side, with time running down the page.

    Args:
        tracks: for each title, an `Episode.track()`.
        count: how many moments to show. They are closer together early on.
    """
    figure, axes = _grid(count, len(tracks), 6.0, 1.5)
    for column, title in zip(axes.T, tracks, strict=True):
        column[0].set_title(_literal(title))
        column[-1].set_xlabel("x (m)")
    for row, share in zip(axes, np.linspace(0, 1, count) ** 1.5, strict=True):
        moments = [round(share * (len(track.cars) - 1)) for track in tracks.values()]
        x = np.concatenate([track.cars[k][:, 0] for track, k in zip(tracks.values(), moments, strict=True)])
        half = max(np.ptp(x) / 2 + 5, 25.0)
        for ax, track, moment in zip(row, tracks.values(), moments, strict=True):
            scenario = track.scenario
            _draw_road(ax, scenario, (x.min() + x.max()) / 2 - half, (x.min() + x.max()) / 2 + half)
            _draw_paths(ax, np.array(track.cars[: moment + 1]))
            for i, car in enumerate(track.cars[moment]):
                ax.add_patch(Polygon(outline(car, body(scenario.sizes[i])), color=_colour(i), zorder=3))
                ax.add_patch(Polygon(halo(scenario, i, car), fill=False, color=_colour(i), lw=0.6))
                ax.text(car[0], car[1], str(i), ha="center", va="center", fontsize=8, zorder=4)
            ax.set(
                aspect="equal", yticks=[], ylabel=f"{(track.first_step + moment) * scenario.time_step:g} s"
            )
    return figure


def trajectories(scenario: Scenario, paths: Mapping[str, Floats]) -> Figure:
    """Paths on the road, with the speeds beside them.

    Args:
        scenario: supplies the road.
        paths: for each title, states of shape (steps, N, 4), such as `Episode.cars`.
    """
    figure, axes = _grid(len(paths), 2, 6.0, 2.2, width_ratios=[2, 1], sharex="col", sharey="col")
    everything = np.concatenate(list(paths.values()))
    for (road, speeds), (name, path) in zip(axes, paths.items(), strict=True):
        _draw_road(road, scenario, everything[..., 0].min() - 2, everything[..., 0].max() + 2)
        _draw_paths(road, path, marker="o", markevery=max(len(path) // 8, 1), markersize=4)
        low, high = road.get_ylim()
        road.set_ylim(max(low, everything[..., 1].max() + 1), min(high, everything[..., 1].min() - 1))
        road.set(title=_literal(name), ylabel="y (m)")
        for i, car in enumerate(scenario.car_names):
            colour = np.multiply(to_rgb(_colour(i)), 0.85)
            speeds.plot(np.arange(len(path)) * scenario.time_step, path[:, i, 2], color=colour, label=car)
        speeds.set_ylabel("speed (m/s)")
    axes[-1, 0].set_xlabel("x (m); dots mark the same moments for every car")
    axes[-1, 1].set_xlabel("time (s)")
    if not scenario.has_many_cars:
        figure.legend(*axes[0, 1].get_legend_handles_labels(), loc="outside right upper")
    return figure


def cross_play(
    policies: Sequence[str], returns: Mapping[str, Floats], others: Sequence[str] | None = None
) -> Figure:
    """For each seat, a matrix of mean returns: the seat's policy by that of the `others`.

    Colour is the loss beside the first entry. Its one scale has the costliest seat's first entry for a unit,
    so that small losses stay pale.
    """
    names, columns = ([_literal(name, 18) for name in each] for each in (policies, others or policies))
    margin = 1.2 + 0.09 * max(map(len, names))
    figure, axes = _panels(
        len(returns), margin + 0.6 + 0.85 * len(columns), margin / 2 + 0.5 + 0.85 * len(names)
    )
    losses = {seat: np.maximum(matrix[0, 0] - matrix, 0.0) for seat, matrix in returns.items()}
    unit = 10.0 ** np.round(np.log10(np.nanmax([1.0, *(-matrix[0, 0] for matrix in returns.values())])))
    norm = SymLogNorm(unit, vmin=0.0, vmax=np.nanmax([10 * unit, *np.ravel(list(losses.values()))]))
    for ax, (seat, matrix) in zip(axes, returns.items(), strict=True):
        image = ax.imshow(losses[seat], cmap="YlOrRd", norm=norm)
        for (row, column), value in np.ndenumerate(matrix):
            dark = np.isfinite(value) and norm(losses[seat][row, column]) > 0.65
            label = f"{value:z,.1f}" if np.isfinite(value) else "failed"
            ax.text(
                column, row, label, ha="center", va="center", color="white" if dark else "black", fontsize=9
            )
        ax.set_xticks(range(len(columns)), columns, rotation=20, ha="right")
        ax.set_yticks(range(len(names)), names)
        ax.set(title=f"Mean return of {seat}", xlabel="the others' policy", ylabel="its policy")
    ticks = [0.0, *(unit * 10.0**k for k in range(12) if unit * 10.0**k <= norm.vmax)]
    bar = figure.colorbar(image, ax=list(axes), ticks=ticks, format="{x:,.0f}", shrink=0.8)
    bar.set_label(f"loss beside {names[0]}'s self-play")
    bar.minorticks_off()
    return figure


def return_distributions(returns: Mapping[str, Mapping[str, Floats]], title: str) -> Figure:
    """For each seat, the returns of each policy's episodes."""
    figure, axes = _panels(len(returns), 4.0, 3.4)
    for ax, (seat, by_policy) in zip(axes, returns.items(), strict=True):
        ax.boxplot(list(by_policy.values()), showfliers=False, widths=0.6, medianprops={"color": "black"})
        for position, values in enumerate(by_policy.values(), 1):
            ax.plot(position + np.linspace(-0.2, 0.2, len(values)), values, "o", markersize=3, alpha=0.6)
        ax.set_xticks(
            range(1, len(by_policy) + 1), [_literal(name) for name in by_policy], rotation=20, ha="right"
        )
        ax.set(title=seat, ylabel="return")
        _log_if_wide(ax, np.concatenate(list(by_policy.values())))
    figure.suptitle(title)
    return figure


def intervals(
    values: Mapping[str, Sequence[float | None]],
    label: str,
    marks: Mapping[str, float],
    collisions: Mapping[str, Sequence[float | None]] | None = None,
    title: str = "",
) -> Figure:
    """A point and its interval for each name, from the top down.

    Args:
        values: by name, the value and its two bounds. None is no data.
        label: of their axis.
        marks: named values to compare with.
        collisions: by name, the shares of episodes in which it collides and is at fault, for a second panel.
        title: of the whole.
    """
    known = {name: each for name, each in values.items() if each[0] is not None or collisions}
    height = 0.9 + 0.32 * len(known) + 0.3 * bool(title)
    if collisions:
        figure, ((ax, beside),) = _grid(1, 2, 4.8, height, width_ratios=[2, 1], sharey=True)
        _draw_collision_rates(beside, np.array([collisions[name] for name in known], float))
    else:
        figure, ((ax,),) = _grid(1, 1, 7.0, height)
    if title:
        figure.suptitle(title, fontsize=10)
    points = np.array(
        [[each[0] if v is None else v for v in each] for each in known.values()], float
    ).reshape(-1, 3)
    rows = np.arange(len(known))
    ax.hlines(rows, points[:, 1], points[:, 2], color="#9ec5e8", lw=9)
    ax.plot(points[:, 0], rows, "o", color="#1b5e9b")
    ax.set_yticks(
        rows,
        [
            _literal(name, 26) + ("" if np.isnan(value) else f"  {value:z,.0f}")
            for name, value in zip(known, points[:, 0], strict=True)
        ],
    )
    ax.set(xlabel=label, ylim=(max(len(known), 1) - 0.4, -0.6))
    for (name, value), style in zip(marks.items(), cycle([":", "--", "-."])):
        ax.axvline(value, color="#666666", lw=1.0, ls=style, zorder=0, label=name)
    if marks:  # in a legend, since marks may be too close for a name over each
        figure.legend(loc="outside lower center", ncols=4, fontsize=9, frameon=False)
    reach = np.ptp(list(marks.values()) or [0.0])
    if reach and np.ptp([*points[~np.isnan(points)], *marks.values()]) > 6 * reach:
        ax.set_xscale("symlog", linthresh=reach, linscale=2)
        ax.xaxis.set_major_formatter("{x:,.0f}")
    ax.spines[["top", "right"]].set_visible(False)
    return figure


def _draw_collision_rates(ax: Axes, shares: Floats) -> None:
    rows, (collides, at_fault) = np.arange(len(shares)), 100 * shares.T
    bars = ax.barh(rows, np.nan_to_num(collides), height=0.6, color="#f2b8a8", label="collides")
    ax.barh(rows, np.nan_to_num(at_fault), height=0.6, color="#b3301a", label="and is at fault")
    ax.bar_label(
        bars, ["-" if np.isnan(each) else f"{each:.1f}%" for each in collides], padding=3, fontsize=9
    )
    ax.set(xlabel="episodes with a collision, %", xlim=(0, 1.3 * np.nanmax([4.0, *collides])))
    ax.set_xticks([tick for tick in ax.get_xticks() if tick <= min(100, ax.get_xlim()[1])])
    ax.tick_params(left=False)
    ax.spines[["top", "right"]].set_visible(False)


def learning_curve(steps: Floats, returns: Floats, collisions: Floats, goals: Floats) -> Figure:
    figure, ((left, right),) = _grid(1, 2, 5.0, 3.4)
    left.plot(steps, returns)
    left.set(xlabel="steps", ylabel="mean return, with exploration noise")
    _log_if_wide(left, returns)
    right.plot(steps, goals, label="ends in the goal lane")
    right.plot(steps, collisions, label="collides")
    right.set(xlabel="steps", ylabel="share of episodes", ylim=(-0.03, 1.03))
    right.legend()
    return figure


def _log_if_wide(ax: Axes, returns: Floats) -> None:
    if len(returns) and returns.min() < 30 * min(returns.max(), -1.0):
        ax.set_yscale("symlog")
        ax.set_ylim(1.5 * returns.min(), min(returns.max() / 1.5, 0.0))


def _grid(rows: int, columns: int, width: float, height: float, **options: Any) -> tuple[Figure, Any]:
    figure = Figure((columns * width, rows * height + 0.4), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **options)


def _panels(count: int, width: float, height: float) -> tuple[Figure, Any]:
    columns = min(count, 4 if count in (4, 7, 8) else 3)
    figure, axes = _grid(-(-count // columns), columns, width, height)
    for spare in axes.flat[count:]:
        spare.remove()
    return figure, axes.flat[:count]


def _colour(car: int) -> str:
    return CAR_COLOURS[car % len(CAR_COLOURS)]


def _literal(name: str, most: int = 40) -> str:
    """A user's text, shortened, and with no dollar sign read as mathematics."""
    return (name if len(name) <= most else f"...{name[3 - most :]}").replace("$", r"\$")


def _draw_road(ax: Axes, scenario: Scenario, start: float, end: float) -> None:
    x, shoulder = np.linspace(start, end, 200), scenario.lane_width / 4
    left, right, barrier = road_outline(scenario, x)
    ax.fill_between(x, left, right, color=_ROAD, lw=0)
    if barrier is not None:
        ax.plot(x, barrier, color="white", lw=2.5)
    for y in np.convolve(scenario.lanes, [0.5, 0.5], "valid") if len(scenario.lanes) > 1 else ():
        ax.plot(x, np.full_like(x, y), color="white", lw=0.8, dashes=(6, 6))
    ax.set(xlim=(start, end), ylim=(right.max() + 1.5 * shoulder, left.min() - 1.5 * shoulder))


def _draw_paths(ax: Axes, path: Floats, **style: Any) -> None:
    for i in range(path.shape[1]):
        ax.plot(path[:, i, 0], path[:, i, 1], color=_colour(i), lw=1.5, **style)
