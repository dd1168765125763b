"""Counts instructions with callgrind, which gives the same answer however busy the machine is."""

import re

from . import table
from .options import Failure
from .runner import Runner

LIMITS = {"run_time": 40, "constant": 24}
KMALLOC_LIMIT = 60
MOST_FOR_NODES = 10  # for each of the two calls
MOST_BULK_SHARE = 0.5
BATCHED = {"templates": "allocator", "objects": "object cache", "linux": "Linux kmem_cache"}
# Leaves room for a different mix of paths. A search through the blocks or regions would add several times the work.
MOST_GROWTH = 1.10
SCALED = {
    "cached": "replace 50,000 of 100,000 small blocks, default heap",
    "slabs": "replace half of 20,000 small blocks",
    "runs": "replace half of 1,000 page runs",
    "regions": "replace blocks in 20 regions",
    "page_comb": "free every other one of 10,000 pages, then the rest",
    "run_comb": "free every other one of 2,000 page runs, then the rest",
}


def _per_operation(runner: Runner, case: str, scale: int = 1) -> float:
    profile = runner.scratch / "callgrind.out"
    callgrind = ["valgrind", "-q", "--tool=callgrind", "--toggle-collect=kmem_counted"]
    program = [str(runner.folder / "bench_instructions"), case, str(scale)]
    operations = int(runner.output_of([*callgrind, f"--callgrind-out-file={profile}", *program]))
    total = re.search(r"^totals: ([1-9]\d*)$", profile.read_text(), re.MULTILINE)
    if not total:
        raise Failure(f"callgrind counted nothing for {case}")
    count = int(total[1]) / operations
    runner.records.append({"name": f"instructions/{case}/scale:{scale}", "instructions_per_op": count})
    return count


def _fast_path(runner: Runner) -> list[str]:
    loop = _per_operation(runner, "loop")

    def per_pair(case: str) -> int:
        return round(2 * (_per_operation(runner, case) - loop))

    rows, misses = [], []
    for size, limit in LIMITS.items():
        label = size.replace("_", "-") + " size"
        templates, direct = per_pair(f"templates_{size}"), per_pair(f"direct_{size}")
        c_functions = str(per_pair("c_run_time")) if size == "run_time" else "-"
        rows.append([label, str(templates), str(limit), str(direct), c_functions])
        if templates > limit:
            misses.append(f"with a {label} the templates take {templates} instructions, above {limit}")
        if templates > direct:
            misses.append(f"with a {label} the templates take {templates} instructions, the heap alone {direct}")
    kmalloc = per_pair("linux_run_time")
    rows[0] += [str(kmalloc), str(KMALLOC_LIMIT)]
    rows[1] += ["-", "-"]
    if kmalloc > KMALLOC_LIMIT:
        misses.append(f"kmalloc and kfree take {kmalloc} instructions, above {KMALLOC_LIMIT}")
    header = ["", "templates", "limit", "heap directly", "illumos functions", "kmalloc and kfree", "limit"]
    table.show("Instructions for an allocate and free, net of the loop", header, rows)

    one, two = per_pair("one_node"), per_pair("two_nodes")
    if two - one > 2 * MOST_FOR_NODES:
        misses.append(f"with two nodes each call takes {(two - one) / 2} more instructions, above {MOST_FOR_NODES}")
    table.show("The same for local memory, on a port with two CPUs", ["one node", "two nodes", "limit"],
               [[str(one), str(two), str(one + 2 * MOST_FOR_NODES)]])
    return misses


def _bulk(runner: Runner) -> list[str]:
    loop = _per_operation(runner, "batch_loop")
    rows, misses = [], []
    for case, label in BATCHED.items():
        singly, in_bulk = _per_operation(runner, f"{case}_singly") - loop, _per_operation(runner, f"{case}_in_bulk")
        share = in_bulk / singly
        rows.append([label, f"{singly:.0f}", f"{in_bulk:.0f}", f"{share:.2f}", f"{MOST_BULK_SHARE:.2f}"])
        if share > MOST_BULK_SHARE:
            misses.append(f"{label}: bulk calls take {share:.2f} of the single ones' work, above {MOST_BULK_SHARE:.2f}")
    header = ["", "singly, net of the loop", "in bulk", "share", "limit"]
    table.show("Instructions to allocate 32 blocks and free them", header, rows)
    return misses


def _growth(runner: Runner) -> list[str]:
    rows, misses = [], []
    for case, label in SCALED.items():
        few, many = (_per_operation(runner, case, scale) for scale in (1, 10))
        rows.append([label, f"{few:.1f}", f"{many:.1f}", f"{many / few:.2f}", f"{MOST_GROWTH:.2f}"])
        if many / few > MOST_GROWTH:
            misses.append(f"'{label}' takes {many / few:.2f} times the work at 10 N, above {MOST_GROWTH:.2f}")
    table.show("Instructions per operation, at N and at ten times N", ["", "N", "10 N", "growth", "limit"], rows)
    return misses


def run(runner: Runner) -> list[str]:
    """Prints the tables, and returns the limits that were missed."""
    runner.build("bench_instructions")
    parts = {"fast_path": _fast_path, "bulk": _bulk, "growth": _growth}
    return [miss for name, part in parts.items() if runner.options.wants(name) for miss in part(runner)]
