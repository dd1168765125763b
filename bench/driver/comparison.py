"""The results of `peers`, and the figures that follow from them."""

from collections.abc import Container, Iterable
from statistics import geometric_mean

from .runner import PEERS, Case, Runner

STEADY, FIRST = "time_per_op", "first_pass"


def best_settings(runner: Runner, cases: Iterable[Case], workload: str, counter: str = STEADY) -> dict[str, Case]:
    """For each allocator, the case that did best."""

    def cost(case: Case) -> float:
        return runner.overhead(case) if workload == "footprint" else runner.value(case, counter)

    worst_first = sorted((case for case in cases if case.workload == workload), key=cost, reverse=True)
    return {case.allocator: case for case in worst_first}


class Comparison:
    """The times of the first pass or of the steady state, with each allocator at its best setting for that."""

    def __init__(self, runner: Runner, cases: list[Case], workloads: Iterable[str], counter: str) -> None:
        self.runner, self.counter = runner, counter
        self.best = {name: best for name in workloads if (best := best_settings(runner, cases, name, counter))}

    def nanoseconds(self, case: Case) -> float:
        return self.runner.value(case, self.counter) * 1e9

    def rival(self, workload: str, among: Container[str] = PEERS) -> Case | None:
        present = [case for name, case in self.best[workload].items() if name in among]
        return min(present, key=self.nanoseconds) if present else None

    def leads(self, allocator: str, over: Container[str] = PEERS) -> dict[str, float]:
        """For each workload, the time of the fastest of `over`, divided by this allocator's."""
        return {
            workload: self.nanoseconds(rival) / self.nanoseconds(best[allocator])
            for workload, best in self.best.items()
            if allocator in best and (rival := self.rival(workload, over))
        }


def without_large(figures: dict[str, float]) -> dict[str, float]:
    """A cache of large blocks can buy any lead with memory, so that workload would swamp a mean.

    `bulk` is left out with it: the peers have no such calls.
    """
    return {workload: figure for workload, figure in figures.items() if workload not in ("large", "bulk")}


def mean(figures: dict[str, float]) -> float | None:
    return geometric_mean(figures.values()) if figures else None
