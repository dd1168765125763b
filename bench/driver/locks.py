"""Counts the shared locks taken on 64 simulated CPUs. The counts are exact."""

import json

from . import table
from .options import LOCK_PATTERNS
from .runner import Runner

LEAST_OPERATIONS_PER_LOCK = 200


def run(runner: Runner) -> list[str]:
    """Prints the table, and returns the limits that were missed."""
    runner.build("bench_locks")
    if runner.options.trace:
        runner.use_traces(runner.options.trace)
    rows, misses = [], []
    for pattern in filter(runner.options.wants, LOCK_PATTERNS):
        counts = json.loads(runner.output_of([str(runner.folder / "bench_locks"), str(runner.events), pattern]))
        runner.records.append({"name": f"locks/{pattern}", **counts})
        operations, locks = counts["operations"], counts["locks"]
        classes, sharing = counts["classes"], counts["sharing"]
        rate = f"{operations / locks:,.0f}" if locks else "-"
        limit = str(LEAST_OPERATIONS_PER_LOCK)
        shares = [f"{count} of {classes}" for count in (sharing, counts["sharing_to_grow"])]
        rows.append([pattern, f"{operations:,}", f"{locks:,}", rate, limit, *shares])
        if locks * LEAST_OPERATIONS_PER_LOCK >= operations:
            misses.append(f"{pattern} takes a lock every {rate} operations, and should run more than {limit}")
        if 1 < sharing == classes:
            misses.append(f"in {pattern}, one lock is common to all {classes} classes")
    header = ["pattern", "operations", "locks", "ops per lock", "limit", "most classes on a lock", "when the heap grows"]
    table.show("Shared locks on 64 simulated CPUs", header, rows)
    return misses
