"""The project's targets for speed and footprint, as far as one run of `peers` shows them."""

from . import table
from .comparison import Comparison, mean, without_large
from .options import TIMED
from .runner import PEERS, THEN, Case, Runner

LEAST_MEANS = [("kmem", "Templates", 1.8), ("kmem-c", "illumos functions", 1.6), ("kmem-linux", "Linux functions", 1.2)]
LEAST_LEAD = 1.2
LEAST_HARDENED_LEAD = 2
MOST_HARDENED_FOOTPRINT = 1.12
MOST_FOOTPRINT = 1.07
MOST_CHECKED_SLOWDOWN = 2.0
MOST_REGRESSION = 1.10


def _at_least(measure: str, value: float, target: float) -> list[str]:
    return [measure, f"{value:.3f}", f"at least {target:g}", table.verdict(value >= target)]


def _at_most(measure: str, value: float, target: float) -> list[str]:
    return [measure, f"{value:.3f}", f"at most {target:g}", table.verdict(value <= target)]


def _beaten(runner: Runner, cases: list[Case], steady: Comparison) -> list[str]:
    """Each workload and peer where some setting of the peer is both faster and smaller than the templates."""

    def beats(peer: Case, ours: Case) -> bool:
        return runner.nanoseconds(peer) < runner.nanoseconds(ours) and runner.resident(peer) < runner.resident(ours)

    found = [
        f"{case.allocator} on {workload}"
        for workload, best in steady.best.items()
        for case in cases
        if case.workload == workload and case.allocator in PEERS and beats(case, best["kmem"])
    ]
    return list(dict.fromkeys(found))


def report(runner: Runner, cases: list[Case], steady: Comparison, first: Comparison) -> None:
    """A target has a row only if all that it rests on was run."""
    rows, beaten = [], []
    all_peers = all(set(PEERS) <= set(steady.best.get(workload, ())) for workload in TIMED)
    if all_peers and len(steady.leads("kmem")) == len(TIMED):
        for allocator, label, target in LEAST_MEANS:
            if lead := mean(without_large(steady.leads(allocator))):
                rows.append(_at_least(f"{label}: mean lead without large", lead, target))
        for label, comparison in [("steady state", steady), ("first pass", first)]:
            workload, lead = min(comparison.leads("kmem").items(), key=lambda item: item[1])
            rows.append(_at_least(f"Templates: least lead, {label} ({workload})", lead, LEAST_LEAD))
        beaten = _beaten(runner, cases, steady)
        rows.append(["Peers both faster and smaller", str(len(beaten)), "none", table.verdict(not beaten)])

    found = {(case.workload, case.allocator, case.threads): case for case in cases}
    if footprint := found.get(("footprint", "kmem", 1)):
        rows.append(_at_most("Footprint", runner.overhead(footprint), MOST_FOOTPRINT))
    if footprint := found.get(("footprint", "kmem-hardened", 1)):
        rows.append(_at_most("Hardened heap: footprint", runner.overhead(footprint), MOST_HARDENED_FOOTPRINT))
    replay = steady.best.get("replay", {})
    if "kmem-hardened" in replay and "glibc" in replay:
        lead = runner.nanoseconds(replay["glibc"]) / runner.nanoseconds(replay["kmem-hardened"])
        rows.append(_at_least("Hardened heap: lead over glibc in replay", lead, LEAST_HARDENED_LEAD))
    one, two = (found.get(("sweep_pair", "kmem-checked", threads)) for threads in (1, 2))
    if one and two:
        slowdown = runner.nanoseconds(two) / runner.nanoseconds(one)
        rows.append(_at_most("Checked heap: pair on two threads over one", slowdown, MOST_CHECKED_SLOWDOWN))
    if changes := without_large(steady.leads(THEN, over=["kmem"])):
        workload, change = max(changes.items(), key=lambda item: item[1])
        measure = f"Time over that at {runner.options.against}, at worst without large ({workload})"
        rows.append(_at_most(measure, change, MOST_REGRESSION))

    if rows:
        table.show("Targets", ["measure", "result", "target", ""], rows, left=(0, 2, 3))
    if beaten:
        print("\nBoth faster and smaller: " + ", ".join(beaten) + ".")
