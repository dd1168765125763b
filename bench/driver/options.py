"""The command line."""

import argparse
import re
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
TIMED = [
    "pair", "burst", "churn", "replay", "churn_1m", "churn_2t", "handoff", "replay_cpus", "aligned", "large", "bulk",
]
OVER_TIME = [
    "idle_threads", "large_blocks", "sparse_blocks", "survivors", "mixed_survivors", "after_a_peak", "steady_cycle",
]
PAUSE_HEAPS = {"64M": 64, "16G": 16 << 10}
SWEPT = ["pair", "burst", "latency", "held"]
CONTAINERS = ["map", "list"]
LOCK_PATTERNS = ["own", "shared", "one_way"]
WORKLOADS = {
    "all": [*TIMED, "footprint", "latency", "held"],
    "peers": [*TIMED, "footprint"],
    "sweep": SWEPT,
    "memory": OVER_TIME,
    "replay": ["replay", "region"],
    "containers": CONTAINERS,
    "instructions": ["fast_path", "bulk", "growth"],
    "locks": LOCK_PATTERNS,
    "pauses": list(PAUSE_HEAPS),
}
COUNTS = ["instructions", "locks", "pauses"]

COMMANDS = """\
commands:
  (none)        peers, then sweep: a few minutes
  peers         kmem beside glibc, jemalloc, tcmalloc and mimalloc
  sweep         the policies, by size and thread count: time, tail latency and memory held
  memory        resident memory as time passes, beside the peers
  replay [FILE] ranks the policies and the peers on a trace, and finds the least region for it; - is standard input
  convert FILE  prints a trace in kmem's own format
  containers    std::map and std::list over kmem and over the standard allocators
  instructions  counts instructions with callgrind
  locks         counts the shared locks taken on 64 simulated CPUs
  pauses        counts the longest stretch with interrupts off, for each kind of call

Google Benchmark's --benchmark_* flags work too. docs/benchmarks.md has the details.
"""


class Failure(Exception):
    """Ends the run with this message."""


@dataclass
class Options:
    command: str
    file: str | None
    workload: list[str]
    policy: list[str]
    size: list[int]
    threads: list[int]
    all_policies: bool
    extra: list[str]
    trace: list[str]
    against: str | None
    system_peers: bool
    repetitions: int | None
    min_time: float | None
    statistic: str
    smoke: bool
    check: bool
    json: Path | None
    charts: Path | None
    build_dir: Path | None
    filter: str
    format: str
    list_only: bool
    passed_on: list[str]

    def wants(self, workload: str) -> bool:
        return not self.workload or workload in self.workload


def _names(text: str) -> list[str]:
    return text.split(",")


def _count(text: str, most: int = 1024) -> int:
    match = re.fullmatch(r"([0-9]{1,12})(?:([km])(?:i?b)?)?", text.strip().lower())
    value = int(match[1]) << {None: 0, "k": 10, "m": 20}[match[2]] if match else 0
    if not 1 <= value <= most:
        raise argparse.ArgumentTypeError(f"'{text}' is not a number from 1 to {most}")
    return value


def _sizes(text: str) -> list[int]:
    return sorted({_count(item, 64 << 20) for item in _names(text)})


def _threads(text: str) -> list[int]:
    return sorted({_count(item) for item in _names(text)})


def _seconds(text: str) -> float:
    if not re.fullmatch(r"[0-9]*\.?[0-9]+s?", text) or not float(text.rstrip("s")):
        raise argparse.ArgumentTypeError(f"'{text}' is not a positive number of seconds")
    return float(text.rstrip("s"))


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="bench/run",
        usage="bench/run [COMMAND] [OPTION...]",
        epilog=COMMANDS,
        allow_abbrev=False,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    hidden = argparse.SUPPRESS
    add("command", nargs="?", default="all", choices=[*WORKLOADS, "convert"], help=hidden)
    add("file", nargs="?", help=hidden)
    add("-w", "--workload", type=_names, action="extend", default=[], metavar="A,B", help="only these workloads")
    add("-p", "--policy", "--allocator", action="append", default=[], metavar="A,B",
        help="only allocators whose name has all of these; repeat it for alternatives")
    add("--size", type=_sizes, default=[64, 200, 1024, 4096, 65536], metavar="N,N", help="the sweep's block sizes")
    add("--threads", type=_threads, default=[1, 2], metavar="N,N", help="the sweep's thread counts")
    add("--all-policies", action="store_true", help="all 120 combinations, not one change at a time")
    add("--with", dest="extra", action="append", default=[], metavar="NAME",
        help="add the allocators of your program bench_NAME to a sweep or replay")
    add("--trace", action="append", default=[], metavar="FILE", help="with peers or locks: use this trace")
    add("--against", metavar="COMMIT", help="with peers or memory: add the templates as they were at that commit")
    add("--system-peers", action="store_true", help="take no newer peers from conda-forge")
    add("-r", "--repetitions", "--benchmark_repetitions", type=_count, metavar="N", help="interleaved repetitions")
    add("--min-time", "--benchmark_min_time", type=_seconds, metavar="SECONDS", help="least time for a measurement")
    add("--statistic", choices=["median", "min"], default="median", help="what stands for the repetitions")
    add("--smoke", action="store_true", help="tiny runs whose figures mean nothing")
    add("--check", action="store_true", help="with instructions, locks, pauses or replay: fail beyond the limits")
    add("--json", "--benchmark_out", type=Path, metavar="FILE", help="write every measurement there")
    add("--charts", type=Path, metavar="FOLDER", help="where the charts go (build/bench/charts)")
    add("--build-dir", type=Path, metavar="FOLDER", help="use this finished CMake build, and build nothing")
    add("--benchmark_filter", dest="filter", default=".", help=hidden)
    add("--benchmark_format", dest="format", choices=["console", "json"], default="console", help=hidden)
    add("--benchmark_out_format", choices=["json"], default=hidden, help=hidden)
    add("--benchmark_list_tests", dest="list_only", nargs="?", const=True, default=False,
        type=lambda text: text not in ("false", "0", "no"), help=hidden)
    return parser


def parse() -> Options:
    parser = _parser()
    known, rest = parser.parse_known_intermixed_args()
    vars(known).pop("benchmark_out_format", None)
    options = Options(**vars(known), passed_on=rest)

    for argument in rest:
        if not argument.startswith("--benchmark_"):
            parser.error(f"unknown argument '{argument}'")
    takes_file = options.command in ("replay", "convert")
    if options.command == "convert" and options.file is None:
        parser.error("convert needs a FILE, or - for standard input")
    if not takes_file and options.file is not None:
        parser.error(f"unknown argument '{options.file}'")
    if options.check and options.command not in (*COUNTS, "replay"):
        parser.error("--check belongs to the commands instructions, locks, pauses and replay")
    if options.check and options.command == "replay" and (options.file or not options.wants("region")):
        parser.error("replay has limits only for the workload region on the shipped traces")
    if options.against and options.command not in ("all", "peers", "memory"):
        parser.error("--against belongs to the commands peers and memory")
    if options.against and options.build_dir:
        parser.error("--against must build a program, and --build-dir builds nothing")
    if options.trace and options.command not in ("all", "peers", "locks"):
        parser.error("--trace belongs to the commands peers and locks")
    if options.policy and options.command in ("convert", *COUNTS):
        parser.error(f"--policy has no meaning for the command {options.command}")
    if (options.extra or options.all_policies) and options.command not in ("all", "sweep", "replay"):
        parser.error("--with and --all-policies belong to the commands sweep and replay")
    choices = WORKLOADS.get(options.command, [])
    for name in options.workload:
        if name not in choices:
            parser.error(f"there is no workload '{name}' here; the choices are: {', '.join(choices) or 'none'}")
    if options.json and (options.json.is_dir() or not options.json.parent.is_dir()):
        parser.error(f"cannot write {options.json}: it must be a file in a folder that exists")
    return options
