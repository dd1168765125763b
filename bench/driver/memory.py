"""Resident memory as time passes, with every allocator at its defaults."""

from dataclasses import dataclass

from . import charts, table
from .options import OVER_TIME
from .runner import PEERS, THEN, Case, Runner


@dataclass(frozen=True)
class Figure:
    meaning: str
    limit: float | None
    unit: int = 1
    mostly_asleep: bool = False


FIGURES = {
    "idle_threads": Figure("MiB at the end", 96, unit=1 << 20),
    "large_blocks": Figure("peak bytes per peak live byte", 1.5),
    "sparse_blocks": Figure("MiB at the end", 64, unit=1 << 20),
    "survivors": Figure("bytes per live byte at the end", 1.5, mostly_asleep=True),
    "mixed_survivors": Figure("bytes per live byte at the end", 1.5, mostly_asleep=True),
    "after_a_peak": Figure("MiB at the end", 32, unit=1 << 20, mostly_asleep=True),
    "steady_cycle": Figure("page faults per cycle", None, mostly_asleep=True),
}
SHOWN = ["kmem", THEN, *PEERS]


def _samples(runner: Runner, case: Case) -> list[tuple[float, float]]:
    """Seconds and bytes."""
    pairs = (word.split(":") for word in runner.label(case).split())
    return [(float(seconds), float(size)) for seconds, size in pairs]


def run(runner: Runner) -> None:
    offered = runner.named([case for case in runner.cases(runner.our_programs()) if case.subject in SHOWN])
    results: dict[str, dict[str, Case]] = {}
    for workload in filter(runner.options.wants, OVER_TIME):
        chosen = [case for case in offered if case.workload == workload]
        together = FIGURES[workload].mostly_asleep
        if measured := runner.measure(workload, chosen, repetitions=1, min_time=0.1, together=together):
            results[workload] = {case.subject: case for case in measured}
    if not results:
        return

    names = [name for name in SHOWN if any(name in cases for cases in results.values())]
    rows = []
    for workload, cases in results.items():
        figure = FIGURES[workload]
        values = {name: runner.value(case, "figure") / figure.unit for name, case in cases.items()}
        verdict = table.verdict(values["kmem"] <= figure.limit) if figure.limit and "kmem" in values else ""
        limit = f"{figure.limit:g}" if figure.limit else "-"
        rows.append([workload, figure.meaning, *(table.figure(values.get(name)) for name in names), limit, verdict])
    runner.introduce([case for cases in results.values() for case in cases.values()])
    table.show("Resident memory", ["workload", "figure", *names, "kmem's limit", ""], rows, left=(0, 1, len(names) + 3))
    lines = {name: {who: _samples(runner, case) for who, case in cases.items()} for name, cases in results.items()}
    charts.memory_over_time(runner.options, lines)
