"""Ranks every allocator on one trace."""

from . import table
from .peers import best_settings
from .runner import Runner, with_peer_settings


def run(runner: Runner, file: str) -> None:
    runner.use_traces([file])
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
            f"{case.allocator} ({case.setting})".removesuffix(" ()"),
            table.figure(runner.nanoseconds(case)),
            table.figure(runner.nanoseconds(case) / runner.nanoseconds(ranked[0])),
            table.spread(runner.spread(case)),
            table.size(held[case.allocator]) if case.allocator in held else "-",
        ]
        for rank, case in enumerate(ranked, 1)
    ]
    title = f"Replay, with at most {table.size(runner.value(ranked[0], 'asked'))} live"
    table.show(title, ["rank", "allocator", "ns per op", "vs first", "spread", "held"], rows, left=(1,))
    print("\nkmem, kmem-c and kmem-checked choose the sleep and zero policies for each event, as the trace says.")
