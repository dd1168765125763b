"""The pictures."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from . import table
from .comparison import mean, without_large
from .options import ROOT, Options
from .runner import OURS, PEERS, THEN

# Okabe and Ito's colours, which stay distinct for colour-blind readers.
COLOURS = ["#0072B2", "#E69F00", "#009E73", "#CC79A7", "#D55E00"]
STYLES = {
    **{peer: (colour, "o") for peer, colour in zip(PEERS, COLOURS)},
    **{name: (COLOURS[4], marker) for name, marker in zip(OURS, "Ds^v")},
    THEN: ("#666666", "D"),
}


@dataclass(frozen=True)
class Point:
    allocator: str
    tuned: bool
    resident: float
    nanoseconds: float


@contextmanager
def _picture(options: Options, name: str, width: float, height: float) -> Iterator[Any]:
    # Imported late: it takes a second, and most commands draw nothing.
    from matplotlib.figure import Figure

    figure = Figure(figsize=(width, height), layout="constrained")
    yield figure
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
        axes.minorticks_off()
        axes.set_axisbelow(True)
        axes.grid(axis="y", color="#e4e4e4")
        axes.yaxis.set_major_formatter("{x:g}")
    folder = options.charts or (options.build_dir or ROOT / "build/bench") / "charts"
    folder.mkdir(parents=True, exist_ok=True)
    figure.savefig(folder / name, dpi=120)
    table.note(f"Wrote {folder / name}")


def _panels(figure: Any, count: int) -> list[Any]:
    """That many, and after them a blank one for the legend."""
    columns = min(count + 1, 4)
    rows = count // columns + 1
    figure.set_size_inches(3.1 * columns, 2.7 * rows + 0.5)
    return [figure.add_subplot(rows, columns, index + 1) for index in range(count + 1)]


def _legend(panels: list[Any]) -> None:
    handles = {label: handle for axes in panels for handle, label in zip(*axes.get_legend_handles_labels())}
    names = [name for name in STYLES if name in handles]
    panels[-1].axis("off")
    panels[-1].legend([handles[name] for name in names], names, frameon=False, loc="center")


def time_and_memory(options: Options, workloads: dict[str, list[Point]]) -> None:
    """For each workload, a point for each allocator at each of its settings."""
    with _picture(options, "time-memory.png", 1, 1) as figure:
        panels = _panels(figure, len(workloads))
        for axes, (workload, points) in zip(panels, workloads.items()):
            for point in points:
                colour, marker = STYLES[point.allocator]
                axes.plot(point.resident / (1 << 20), point.nanoseconds, marker, color=colour,
                          fillstyle="none" if point.tuned else "full", label=None if point.tuned else point.allocator)
            axes.set(title=workload, yscale="log")
            axes.set_xlim(0, axes.get_xlim()[1] * 1.05)
            low, high = axes.get_ylim()
            steps = (1, 2, 5) if high > 10 * low else (1, 1.5, 2, 3, 5, 7)
            ticks = [step * 10.0**power for power in range(-1, 6) for step in steps]
            axes.set_yticks([tick for tick in ticks if low <= tick <= high])
        _legend(panels)
        figure.supxlabel("peak resident MiB")
        figure.supylabel("ns per operation")
        figure.suptitle("Time against memory: lower left is better (hollow: huge pages or calloc)")


def memory_over_time(options: Options, workloads: dict[str, dict[str, list[tuple[float, float]]]]) -> None:
    """For each workload, a line of seconds and bytes for each allocator."""
    with _picture(options, "memory.png", 1, 1) as figure:
        panels = _panels(figure, len(workloads))
        for axes, (workload, lines) in zip(panels, workloads.items()):
            for name, samples in lines.items():
                seconds, sizes = [time for time, _ in samples], [size / (1 << 20) for _, size in samples]
                ours = name == "kmem"
                axes.plot(seconds, sizes, color=STYLES[name][0], label=name, linewidth=2.2 if ours else 1.2)
            axes.set(title=workload, xlim=(0, None), ylim=(0, None))
        _legend(panels)
        figure.supxlabel("seconds")
        figure.supylabel("growth of resident memory, MiB")


def lead(options: Options, by_peer: dict[str, dict[str, float]]) -> None:
    """Bars of each peer's time over kmem's, by workload. They grow from 1, so a loss points down."""
    peers = list(by_peer)
    leads: dict[str, dict[str, float]] = {}
    for peer, found in by_peer.items():
        for workload, value in found.items():
            leads.setdefault(workload, {})[peer] = value
    means = {peer: average for peer in peers if (average := mean(without_large(by_peer[peer])))}
    groups = leads | {"mean without\nlarge": means}
    width = 0.84 / len(peers)
    with _picture(options, "lead.png", 13, 4.4) as figure:
        axes = figure.subplots()
        for i, peer in enumerate(peers):
            shown = {x + (i + 0.5) * width - 0.42: row[peer] for x, row in enumerate(groups.values()) if peer in row}
            colour = COLOURS[PEERS.index(peer)]
            bars = axes.bar(list(shown), [value - 1 for value in shown.values()], width, 1, color=colour, label=peer)
            labels = [f"{value:.1f}" if value < 10 else f"{value:.0f}" for value in shown.values()]
            axes.bar_label(bars, labels, fontsize=8, padding=1)
        values = [1.0, *(value for row in groups.values() for value in row.values())]
        axes.set_yscale("log", base=2)
        axes.set_ylim(min(values) / 1.25, max(values) * 1.3)
        axes.axhline(1, color="black", linewidth=1)
        axes.set_xticks(range(len(groups)), list(groups))
        axes.set_ylabel("peer's time ÷ kmem's time")
        over_best = mean(without_large({workload: min(row.values()) for workload, row in leads.items()}))
        axes.set_title(
            "kmem's lead over each peer (above 1, kmem is faster)\n"
            f"Geometric mean over the best peer of each workload, without large: {table.figure(over_best)}",
            loc="left",
        )
        axes.legend(ncols=len(peers), frameon=False, loc="lower right", bbox_to_anchor=(1, 0.98))


def policy_cost(options: Options, panels: dict[str, dict[str, dict[int, float]]], caption: str) -> None:
    """For each concept, a line of time by size for each of its models."""
    sizes = sorted({size for panel in panels.values() for line in panel.values() for size in line})
    with _picture(options, "policies.png", max(3.3 * len(panels), 7), 4.2) as figure:
        row = figure.subplots(1, len(panels), sharey=True, squeeze=False)[0]
        for axes, (title, panel) in zip(row, panels.items()):
            for (policy, line), colour, marker in zip(panel.items(), COLOURS, "osD^v"):
                axes.plot(list(line), list(line.values()), color=colour, marker=marker, fillstyle="none", label=policy)
            axes.set(xscale="log", yscale="log", title=title, xlabel="block size")
            axes.set_xticks(sizes, [table.size(size) for size in sizes], fontsize=8)
            axes.legend(frameon=False, fontsize=9, loc="upper left")
        row[0].set_ylabel("ns per operation")
        figure.suptitle(f"What each policy costs, with the other three at their plainest: {caption}")
