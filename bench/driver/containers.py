"""Standard containers over kmem and over the standard allocators."""

from . import table
from .options import CONTAINERS
from .runner import Runner


def run(runner: Runner) -> None:
    wanted = [name for name in CONTAINERS if runner.options.wants(name)]
    offered = runner.named(runner.cases(["containers"], with_peers=False))
    cases = [case for case in offered if case.workload in wanted]
    cases = runner.measure("containers", cases, repetitions=5, min_time=0.1)
    times = {(case.subject, case.workload): runner.nanoseconds(case) for case in cases}
    subjects = dict.fromkeys(case.subject for case in cases)
    rows = [[subject, *(table.figure(times.get((subject, name))) for name in wanted)] for subject in subjects]
    if rows:
        table.show("Nanoseconds per insertion or erasure", ["allocator", *(f"std::{name}" for name in wanted)], rows)
