"""Standard containers over kmem and over the standard allocators."""

from . import table
from .options import CONTAINERS
from .session import Session


def run(session: Session) -> None:
    wanted = [name for name in CONTAINERS if session.options.wants(name)]
    offered = session.named(session.cases(["containers"], with_peers=False))
    cases = [case for case in offered if case.workload in wanted]
    cases = session.measure("containers", cases, repetitions=5, min_time=0.1)
    times = {(case.subject, case.workload): session.nanoseconds(case) for case in cases}
    subjects = dict.fromkeys(case.subject for case in cases)
    rows = [[subject, *(table.figure(times.get((subject, name))) for name in wanted)] for subject in subjects]
    if rows:
        table.show("Nanoseconds per insertion or erasure", ["allocator", *(f"std::{name}" for name in wanted)], rows)
