"""kmem beside the peers, each at its best setting for each workload."""

from statistics import geometric_mean

from . import charts, table
from .options import TIMED
from .runner import PEERS, Case, Runner, with_peer_settings

OURS = ["kmem", "kmem-c"]

Best = dict[str, Case]


def best_settings(runner: Runner, cases: list[Case], workload: str) -> Best:
    """For each allocator, the case that did best."""
    cost = runner.overhead if workload == "footprint" else runner.nanoseconds
    worst_first = sorted((case for case in cases if case.workload == workload), key=cost, reverse=True)
    return {case.allocator: case for case in worst_first}


def _report_times(runner: Runner, results: dict[str, Best]) -> None:
    names = [name for name in OURS + PEERS if any(name in best for best in results.values())]
    leads: dict[str, dict[str, float]] = {name: {} for name in OURS}
    rows = []
    for workload, best in results.items():
        times = {name: runner.nanoseconds(case) for name, case in best.items()}
        rival = min((name for name in PEERS if name in best), key=times.__getitem__, default=None)
        row = [workload, *(table.figure(times.get(name)) for name in names)]
        row.append(f"{rival} ({best[rival].setting})".removesuffix(" ()") if rival else "-")
        for name in OURS:
            if rival and name in times:
                leads[name][workload] = times[rival] / times[name]
            row.append(table.figure(leads[name].get(workload)))
        compared = [case for name, case in best.items() if name in (*OURS, rival)]
        rows.append([*row, table.spread(max(map(runner.spread, compared), default=0))])
    means = [table.figure(geometric_mean(lead.values()) if lead else None) for lead in leads.values()]
    rows.append(["geometric mean", *[""] * (len(names) + 1), *means, ""])
    table.show(
        "Nanoseconds per operation, and kmem's lead over the best peer (kmem-c is the C functions)",
        ["workload", *names, "best peer", "lead", "C lead", "spread"],
        rows,
        left=(0, len(names) + 1),
    )


def _report_footprint(runner: Runner, best: Best) -> None:
    rows = [
        [name, *(f"{runner.value(best[name], phase):.3f}" for phase in ("phase_1", "phase_2")),
         f"{runner.overhead(best[name]):.3f}"]
        for name in OURS + PEERS
        if name in best
    ]
    header = ["allocator", "trace's sizes", "600 to 1,600", "footprint"]
    table.show("Footprint: resident bytes per byte asked", header, rows)


def run(runner: Runner) -> None:
    wanted = [name for name in [*TIMED, "footprint"] if runner.options.wants(name)]
    if not wanted:
        return
    if runner.options.trace:
        runner.use_traces(runner.options.trace)
    checked_too = "replay" in wanted and "kmem-checked" in (runner.options.policy or ["kmem-checked"])
    offered = runner.named(runner.cases(["kmem", "checked"] if checked_too else ["kmem"]))
    cases = [c for c in offered if c.workload in wanted and (c.program != "checked" or c.workload == "replay")]
    cases = runner.measure("peers", with_peer_settings(cases), repetitions=5, min_time=0.1)
    results = {workload: best for workload in wanted if (best := best_settings(runner, cases, workload))}

    footprint = results.pop("footprint", None)
    if results:
        _report_times(runner, results)
    replay = results.get("replay", {})
    if "kmem-checked" in replay and "glibc" in replay:
        checked, glibc = runner.nanoseconds(replay["kmem-checked"]), runner.nanoseconds(replay["glibc"])
        print(f"\nThe checked heap replays at {checked:.1f} ns per operation, {checked / glibc:.2f} times glibc's.")
    if footprint:
        _report_footprint(runner, footprint)

    time = runner.nanoseconds
    leads = {
        workload: {peer: time(best[peer]) / time(best["kmem"]) for peer in PEERS if peer in best}
        for workload, best in results.items()
        if "kmem" in best and any(peer in best for peer in PEERS)
    }
    if leads:
        charts.lead(runner.options, leads)
