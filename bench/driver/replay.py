"""Ranks every allocator on a trace, and finds the least fixed region that the trace needs."""

import json

from . import table
from .comparison import best_settings
from .options import ROOT
from .runner import Runner, with_peer_settings

# Region bytes per peak live byte.
SHIPPED = {"files": {"one_cpu": 1.12, "sixteen_cpus": 1.17}, "net": {"one_cpu": 1.25, "sixteen_cpus": 1.45}}
# A target that is missed is shown as such, and fails the check only beyond this.
CEILINGS = {("net", "one_cpu"): 1.29}
MACHINES = {"one_cpu": "one CPU", "sixteen_cpus": "16 CPUs"}


def _rank(runner: Runner) -> None:
    cases = with_peer_settings(case for case in runner.policy_cases() if case.workload == "replay")
    cases = runner.measure("replay", cases, repetitions=3, min_time=0.1)
    ranked = sorted(best_settings(runner, cases, "replay").values(), key=runner.nanoseconds)
    if not ranked:
        return
    # With huge pages, a small trace fits in what the peer made resident as it started, and seems to need nothing.
    held = {case.allocator: runner.value(case, "held") for case in cases if not case.setting}
    rows = [
        [
            str(rank),
            case.label,
            table.figure(runner.nanoseconds(case)),
            table.figure(runner.nanoseconds(case) / runner.nanoseconds(ranked[0])),
            table.spread(runner.spread(case)),
            table.size(held[case.allocator]) if case.allocator in held else "-",
        ]
        for rank, case in enumerate(ranked, 1)
    ]
    title = f"Replay, with at most {table.size(runner.value(ranked[0], 'asked'))} live"
    table.show(title, ["rank", "allocator", "ns per op", "vs first", "spread", "held"], rows, left=(1,))
    print("\nThose named kmem choose the sleep and zero policies for each event, as the trace says.")


def _region(runner: Runner, name: str, limits: dict[str, float]) -> list[str]:
    runner.build("bench_region")
    runner.selected += 1
    sizes = json.loads(runner.output_of([str(runner.folder / "bench_region"), str(runner.events)]))
    runner.records.append({"name": f"region/{name}", **sizes})
    rows, misses = [], []
    for key, machine in MACHINES.items():
        ratio, limit = sizes[key] / sizes["peak"], limits.get(key)
        judged = [f"{limit:.2f}", table.verdict(ratio <= limit)] if limit else ["-", ""]
        rows.append([machine, table.size(sizes[key]), f"{ratio:.3f}", *judged])
        if (most := CEILINGS.get((name, key), limit)) and ratio > most:
            misses.append(f"{name} needs {ratio:.3f} times its peak on {machine}, above {most:.2f}")
    header = ["heap for", "region", "per peak live byte", "limit", ""]
    table.show(f"The least fixed region that replays {name}", header, rows, left=(0, 4))
    return misses


def run(runner: Runner) -> list[str]:
    """Prints the tables for the given trace or each shipped one, and returns the limits that were missed."""
    given = runner.options.file
    shipped = [(name, str(ROOT / f"bench/traces/{name}.trace.xz"), limits) for name, limits in SHIPPED.items()]
    misses = []
    for name, file, limits in [("the trace", given, {})] if given else shipped:
        runner.use_traces([file])
        if runner.options.wants("replay"):
            _rank(runner)
        if runner.options.wants("region") and not runner.failed and not runner.options.list_only:
            misses += _region(runner, name, limits)
    return misses
