"""The pictures."""

from collections.abc import Iterator
from contextlib import contextmanager
from statistics import geometric_mean
from typing import Any

from . import table
from .options import ROOT, Options
from .runner import PEERS, note

# Okabe and Ito's colours, which stay distinct for colour-blind readers.
COLOURS = ["#0072B2", "#E69F00", "#009E73", "#CC79A7", "#D55E00"]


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
    note(f"Wrote {folder / name}")


def lead(options: Options, leads: dict[str, dict[str, float]]) -> None:
    """Bars of each peer's time over kmem's, by workload. They grow from 1, so a loss points down."""
    peers = [peer for peer in PEERS if any(peer in row for row in leads.values())]
    means = {peer: geometric_mean(row[peer] for row in leads.values() if peer in row) for peer in peers}
    groups = leads | {"geometric\nmean": means}
    width = 0.84 / len(peers)
    with _picture(options, "lead.png", 11, 4.4) as figure:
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
        over_best = geometric_mean(min(row.values()) for row in leads.values())
        axes.set_title(
            "kmem's lead over each peer (above 1, kmem is faster)\n"
            f"Geometric mean over the best peer of each workload: {over_best:.2f}",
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
