"""Counts instructions with callgrind, which gives the same answer however busy the machine is."""

import re
import subprocess

from . import table
from .options import Failure
from .session import Session

LIMITS = {"run_time": 40, "constant": 24}
# A search that grew with the logarithm of the count would add more than this; a linear one, ten times the work.
MOST_GROWTH = 1.10


def _per_pair(session: Session, case: str, scale: int = 1) -> float:
    profile = session.scratch / "callgrind.out"
    command = ["valgrind", "-q", "--tool=callgrind", "--toggle-collect=kmem_counted", f"--callgrind-out-file={profile}"]
    command += [str(session.folder / "bench_instructions"), case, str(scale)]
    process = subprocess.run(command, env=session.environment, capture_output=True, text=True)
    total = None if process.returncode else re.search(r"^totals: ([1-9]\d*)$", profile.read_text(), re.MULTILINE)
    if not total:
        raise Failure(f"callgrind counted nothing for {case}: {process.stderr.strip()}")
    count = int(total[1]) / int(process.stdout)
    session.records.append({"name": f"instructions/{case}/scale:{scale}", "instructions_per_pair": count})
    return count


def _fast_path(session: Session) -> list[str]:
    loop = _per_pair(session, "loop")
    rows, excesses = [], []
    for size, limit in LIMITS.items():
        label = size.replace("_", "-") + " size"
        templates, direct = (round(_per_pair(session, f"{way}_{size}") - loop) for way in ("templates", "direct"))
        c_functions = str(round(_per_pair(session, "c_run_time") - loop)) if size == "run_time" else "-"
        rows.append([label, str(templates), str(limit), str(direct), c_functions])
        if templates > limit:
            excesses.append(f"with a {label} the templates take {templates} instructions, above {limit}")
        if templates > direct:
            excesses.append(f"with a {label} the templates take {templates} instructions, the heap alone {direct}")
    header = ["", "templates", "limit", "heap directly", "C functions"]
    table.show("Instructions for an allocate and free, net of the loop", header, rows)
    return excesses


def _growth(session: Session) -> list[str]:
    labels = {
        "small_blocks": "100,000 live blocks of up to 1 KiB",
        "large_blocks": "2,000 live blocks of 8 to 64 KiB",
        "regions": "20 regions",
    }
    rows, excesses = [], []
    for case, label in labels.items():
        few, many = (_per_pair(session, case, scale) / 2 for scale in (1, 10))
        rows.append([label, f"{few:.1f}", f"{many:.1f}", f"{many / few:.2f}", f"{MOST_GROWTH:.2f}"])
        if many / few > MOST_GROWTH:
            excesses.append(f"ten times {label} takes {many / few:.2f} times the work, above {MOST_GROWTH:.2f}")
    header = ["", "1x", "10x", "growth", "limit"]
    table.show("Instructions per operation when half of the live blocks are replaced", header, rows)
    return excesses


def run(session: Session) -> None:
    session.build("bench_instructions")
    excesses = _fast_path(session) + _growth(session)
    if excesses and session.options.check:
        raise Failure("; ".join(excesses))
