"""The longest stretch with interrupts off or a spin lock held, for each kind of call. callgrind counts it exactly."""

import re

from . import table
from .options import PAUSE_HEAPS, Failure
from .runner import Runner

LIMIT = 20_000
KINDS = {
    "small_hit": "allocate small, hit",
    "small_miss": "allocate small, miss",
    "large_hit": "allocate large, hit",
    "large_miss": "allocate large, miss",
    "aligned_hit": "allocate aligned beyond a page, hit",
    "aligned_miss": "allocate aligned beyond a page, miss",
    "physical": "allocate with physical constraints",
    "long_run": "allocate a quarter of the heap",
    "large_failure": "fail: no run is long enough",
    "aligned_failure": "fail: no run is aligned",
    "physical_failure": "fail: no run meets the physical constraints",
    "flushing_failure": "fail without sleeping, after flushing caches",
    "small_free": "free small",
    "large_free": "free large",
    "aligned_free": "free aligned beyond a page",
    "address_free": "free by address",
    "long_free": "free a quarter of the heap",
    "resize": "resize",
    "object": "allocate or free a cached object",
    "destroy_cache": "destroy an object cache with live objects",
    "statistics": "statistics",
    "flush_cpu": "flush_cpu",
    "reap": "reap",
    "add_region": "add_region, as large again",
}
DUMP = re.compile(r"^desc: Trigger: Client Request: (\w+)$.*?^totals: (\d+)$", re.MULTILINE | re.DOTALL)


def _longest(runner: Runner, heap: str) -> dict[str, int]:
    profile = runner.scratch / "callgrind.out"
    callgrind = ["valgrind", "-q", "--tool=callgrind", "--instr-atstart=no", "--collect-atstart=no"]
    output = ["--combine-dumps=yes", f"--callgrind-out-file={profile}"]
    runner.output_of([*callgrind, *output, str(runner.folder / "bench_pauses"), str(PAUSE_HEAPS[heap])])
    longest: dict[str, int] = {}
    for kind, count in DUMP.findall(profile.read_text()):
        longest[kind] = max(longest.get(kind, 0), int(count))

    overhead, thousand = longest.pop("empty", 0), longest.pop("thousand", 0)
    if thousand - overhead != 1_000:
        raise Failure(f"callgrind counted {thousand - overhead} instructions in a stretch of 1,000")
    if set(longest) != set(KINDS):
        raise Failure("these kinds of call were not counted, or not expected: " + ", ".join(set(longest) ^ set(KINDS)))
    counts = {kind: longest[kind] - overhead for kind in KINDS}
    runner.records += [{"name": f"pauses/{kind}/{heap}", "instructions": count} for kind, count in counts.items()]
    return counts


def run(runner: Runner) -> list[str]:
    """Prints the table, and returns the limits that were missed."""
    runner.build("bench_pauses")
    heaps = {heap: _longest(runner, heap) for heap in PAUSE_HEAPS if runner.options.wants(heap)}
    rows, misses = [], []
    for kind, label in KINDS.items():
        worst = max(counts[kind] for counts in heaps.values())
        rows.append([label, *(f"{counts[kind]:,}" for counts in heaps.values()), table.verdict(worst <= LIMIT)])
        if worst > LIMIT:
            misses.append(f"'{label}' keeps interrupts off for {worst:,} instructions, above {LIMIT:,}")
    title = "The longest stretch with interrupts off or a spin lock held, in instructions"
    table.show(title, ["call", *heaps, f"limit {LIMIT:,}"], rows, left=(0, len(heaps) + 1))
    return misses
