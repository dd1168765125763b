"""The policies by size and thread count."""

from . import charts, table
from .options import SWEPT
from .runner import Case, Runner

PLAINEST = "may_sleep,uninitialized,double_word,slab_source"
COLUMNS = {"pair": ["pair"], "burst": ["burst"], "latency": ["median", "99%", "99.9%"], "held": ["held", "per byte"]}


def _cells(runner: Runner, workload: str, case: Case | None) -> list[str]:
    if workload == "latency":
        return [f"{runner.value(case, name) * 1e9:.0f}" if case else "-" for name in ("p50", "p99", "p999")]
    if workload == "held":
        return [table.size(runner.value(case, "held")), table.figure(runner.overhead(case))] if case else ["-", "-"]
    return [table.figure(runner.nanoseconds(case) if case else None)]


def _report(runner: Runner, cases: list[Case]) -> None:
    found = {(case.workload.removeprefix("sweep_"), case.subject, case.size, case.threads): case for case in cases}
    for size, threads in sorted({(case.size, case.threads) for case in cases}):
        subjects = dict.fromkeys(case.subject for case in cases if (case.size, case.threads) == (size, threads))
        shown = [name for name in SWEPT if any((name, subject, size, threads) in found for subject in subjects)]
        rows = [[subject] for subject in subjects]
        for row in rows:
            for name in shown:
                row += _cells(runner, name, found.get((name, row[0], size, threads)))
        title = f"Blocks of {table.size(size)} on {threads} thread{'s' * (threads > 1)}; times in ns per operation"
        table.show(title, ["allocator", *(column for name in shown for column in COLUMNS[name])], rows)

    clocks = [runner.value(case, "clock") for case in cases if case.workload == "sweep_latency"]
    if clocks:
        print(f"\nThe percentiles time single operations, and include about {min(clocks) * 1e9:.0f} ns of clock.")


def _chart(runner: Runner, cases: list[Case]) -> None:
    """Draws the plainest combination and those that differ from it in one policy."""
    timed = [case for case in cases if case.workload in ("sweep_pair", "sweep_burst") and "policies" in case.program]
    if not timed:
        return
    workload, threads = timed[0].workload, timed[0].threads
    plainest = PLAINEST.split(",")
    panels: list[dict[str, dict[int, float]]] = [{} for _ in plainest]
    for case in timed:
        policies = case.subject.split(",")
        for i, panel in enumerate(panels):
            others_plain = policies[:i] + policies[i + 1 :] == plainest[:i] + plainest[i + 1 :]
            if others_plain and (case.workload, case.threads) == (workload, threads):
                panel.setdefault(policies[i], {})[case.size] = runner.nanoseconds(case)
    titles = ["SleepPolicy", "ZeroPolicy", "AlignmentPolicy", "PageSource"]
    if any(panels):
        caption = f"{workload.removeprefix('sweep_')} on {threads} thread{'s' * (threads > 1)}"
        charts.policy_cost(runner.options, {title: panel for title, panel in zip(titles, panels) if panel}, caption)


def run(runner: Runner) -> None:
    wanted = [f"sweep_{name}" for name in SWEPT if runner.options.wants(name)]
    if not wanted:
        return
    # "kmem" would repeat the plainest combination.
    cases = [c for c in runner.policy_cases() if c.workload in wanted and not c.setting and c.subject != "kmem"]
    cases = runner.measure("sweep", cases, repetitions=1, min_time=0.03)
    _report(runner, cases)
    _chart(runner, cases)
