"""kmem beside the peers, each at its best setting for each workload."""

from . import charts, table, targets
from .comparison import FIRST, STEADY, Comparison, best_settings, mean, without_large
from .options import TIMED
from .runner import OURS, PEERS, THEN, Case, Runner, with_peer_settings

SHOWN = [*OURS, THEN, *PEERS]


def _report_times(title: str, times: Comparison) -> None:
    def cell(case: Case | None) -> str:
        if not case:
            return "-"
        return f"{table.figure(times.nanoseconds(case))} ({table.mebibytes(times.runner.resident(case))})"

    names = [name for name in SHOWN if any(name in best for best in times.best.values())]
    rows = [[workload, *(cell(best.get(name)) for name in names)] for workload, best in times.best.items()]
    table.show(f"{title}: nanoseconds per operation (and peak resident MiB)", ["workload", *names], rows)


def _report_leads(title: str, times: Comparison) -> None:
    leads = {name: found for name in [*OURS, THEN] if (found := times.leads(name))}
    rows = []
    for workload, best in times.best.items():
        if rival := times.rival(workload):
            compared = [rival, *(best[name] for name in leads if name in best)]
            spread = max(times.runner.spread(case, times.counter) for case in compared)
            figures = [table.figure(found.get(workload)) for found in leads.values()]
            rows.append([workload, *figures, table.spread(spread), rival.label])
    # A mean over the few workloads of one size would not compare with the others.
    means = [mean(without_large(found)) if name != "kmem-cache" else None for name, found in leads.items()]
    rows.append(["mean without large", *map(table.figure, means), "", ""])
    if leads:
        header = ["workload", *leads, "spread", "best peer"]
        table.show(f"{title}: the best peer's time over kmem's", header, rows, left=(0, len(header) - 1))


def _report_footprint(runner: Runner, best: dict[str, Case]) -> None:
    rows = [
        [name, *(f"{runner.value(best[name], phase):.3f}" for phase in ("phase_1", "phase_2")),
         f"{runner.overhead(best[name]):.3f}"]
        for name in SHOWN
        if name in best
    ]
    header = ["allocator", "trace's sizes", "600 to 1,600", "footprint"]
    table.show("Footprint: resident bytes per byte asked", header, rows)


def _report_headline(steady: Comparison) -> None:
    leads = without_large(steady.leads("kmem"))
    memory = {
        workload: steady.runner.resident(steady.best[workload]["kmem"]) / steady.runner.resident(rival)
        for workload in leads
        if (rival := steady.rival(workload))
    }
    if leads:
        print(f"\nWithout large, by geometric mean, the templates are {table.figure(mean(leads))} times as fast as the"
              f" best peer of each workload, in {table.figure(mean(memory))} times its memory"
              f" (from {min(memory.values()):.2f} to {max(memory.values()):.2f}).")


def _draw(runner: Runner, cases: list[Case], steady: Comparison) -> None:
    by_peer = {peer: steady.leads("kmem", over=[peer]) for peer in PEERS}
    if any(by_peer.values()):
        charts.lead(runner.options, {peer: leads for peer, leads in by_peer.items() if leads})
    points = {
        workload: [
            charts.Point(case.allocator, bool(case.setting), runner.resident(case), runner.nanoseconds(case))
            for case in cases
            if case.workload == workload and case.allocator in SHOWN
        ]
        for workload in steady.best
    }
    if any(points.values()):
        charts.time_and_memory(runner.options, points)


def _chosen(runner: Runner, wanted: list[str]) -> list[Case]:
    def is_wanted(case: Case) -> bool:
        if case.program != "checked":
            return case.workload in wanted
        scaling = case.workload == "sweep_pair" and case.size == 64 and case.threads <= 2
        footprint = case.workload == "footprint" and case.allocator == "kmem-hardened" and "footprint" in wanted
        return footprint or (scaling and "pair" in wanted) or (case.workload == "replay" and "replay" in wanted)

    named = not runner.options.policy or "kmem-checked" in runner.options.policy
    checked_too = named and ("pair" in wanted or "replay" in wanted)
    offered = runner.named(runner.cases([*runner.our_programs(), *(["checked"] if checked_too else [])]))
    return with_peer_settings(filter(is_wanted, offered))


def run(runner: Runner) -> None:
    wanted = [name for name in [*TIMED, "footprint"] if runner.options.wants(name)]
    if not wanted:
        return
    if runner.options.trace:
        runner.use_traces(runner.options.trace)
    cases = runner.measure("peers", _chosen(runner, wanted), repetitions=5, min_time=0.1)
    steady, first = (Comparison(runner, cases, TIMED, counter) for counter in (STEADY, FIRST))

    if cases:
        runner.introduce(cases)
    for title, times in [("Steady state", steady), ("First pass", first)]:
        if times.best:
            _report_times(title, times)
            _report_leads(title, times)
    if footprint := best_settings(runner, cases, "footprint"):
        _report_footprint(runner, footprint)
    replay = steady.best.get("replay", {})
    for kind in ("checked", "hardened"):
        if (ours := replay.get(f"kmem-{kind}")) and "glibc" in replay:
            time, glibc = runner.nanoseconds(ours), runner.nanoseconds(replay["glibc"])
            print(f"\nThe {kind} heap replays at {time:.1f} ns per operation, {time / glibc:.2f} times glibc's,"
                  f" in {table.size(runner.resident(ours))}.")
    targets.report(runner, cases, steady, first)
    _report_headline(steady)
    _draw(runner, cases, steady)
