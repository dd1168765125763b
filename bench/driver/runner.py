"""Builds the programs, lists their benchmarks, and runs each in a process of its own."""

import json
import os
import random
import re
import statistics
import subprocess
import sys
import time
from collections import defaultdict
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from . import sources
from .options import ROOT, Failure, Options
from .table import note

THEN = "kmem-then"
OURS = {
    "kmem": "the templates",
    "kmem-c": "the illumos functions",
    "kmem-linux": "kmalloc and kfree",
    "kmem-cache": "an object cache",
}
PEERS = ["glibc", "jemalloc", "tcmalloc", "mimalloc"]
HUGE_PAGES = {
    "glibc": {"GLIBC_TUNABLES": "glibc.malloc.hugetlb=1"},
    "jemalloc": {"MALLOC_CONF": "thp:always"},
    "mimalloc": {"MIMALLOC_LARGE_OS_PAGES": "1", "MIMALLOC_ALLOW_LARGE_OS_PAGES": "1"},
}
# Inherited, these would change what "defaults" means, or make a sleeping request wait for ever.
UNSET = {"KMEM_LIMIT", "LD_PRELOAD", *(variable for setting in HUGE_PAGES.values() for variable in setting)}
NAME = re.compile(
    r"(?P<workload>[^/]+)/(?P<subject>.+?)(/size:(?P<size>\d+))?"
    r"(/iterations:\d+)?/real_time(/threads:(?P<threads>\d+))?"
)


@dataclass(frozen=True)
class Case:
    program: str
    name: str
    workload: str
    subject: str
    size: int
    threads: int
    huge_pages: bool = False

    @property
    def allocator(self) -> str:
        return self.subject.removesuffix("+calloc")

    @property
    def setting(self) -> str:
        chosen = [("huge pages", self.huge_pages), ("calloc", self.subject != self.allocator)]
        return ", ".join(name for name, on in chosen if on)

    @property
    def label(self) -> str:
        return f"{self.allocator} ({self.setting})" if self.setting else self.allocator


def with_peer_settings(cases: Iterable[Case]) -> list[Case]:
    """Each case under every setting that might be its allocator's best."""
    plain = [case for case in cases if case.workload.startswith("replay") or not case.setting]
    return plain + [replace(case, huge_pages=True) for case in plain if case.program in HUGE_PAGES]


class Progress:
    """A line that is rewritten on a terminal, and elsewhere a new line every ten seconds."""

    def __init__(self, title: str, total: int) -> None:
        self.title, self.total = title, total
        self.start = self.shown = time.monotonic()

    def show(self, done: int) -> None:
        now = time.monotonic()
        left = (now - self.start) / done * (self.total - done)
        line = f"{self.title}: {done} of {self.total}, about {left:.0f} s left"
        if sys.stderr.isatty():
            print("\r\033[K" + (line if done < self.total else ""), end="", file=sys.stderr, flush=True)
        elif now - self.shown >= 10:
            self.shown = now
            note(line)


class Runner:
    def __init__(self, options: Options, scratch: Path) -> None:
        self.options = options
        self.scratch = scratch
        self.folder = (options.build_dir or ROOT / "build/bench").resolve() / "bench"
        self.events = self.folder / "shipped.events"
        self.environment = {name: value for name, value in os.environ.items() if name not in UNSET}
        self.flags = [
            "--sizes=" + ",".join(map(str, options.size)),
            "--threads=" + ",".join(map(str, options.threads)),
            *(["--smoke"] if options.smoke else []),
            *options.passed_on,
        ]
        self.context: dict[str, Any] = {}
        self.records: list[dict[str, Any]] = []
        self.versions: dict[str, str] = {}
        self.selected = 0
        self.failed: set[Case] = set()
        self._runs: dict[Case, list[dict[str, Any]]] = defaultdict(list)

    def build(self, *targets: str) -> None:
        if self.options.build_dir:
            return
        settings = []
        if "bench_peers" in targets:
            prefix = None if self.options.system_peers else sources.newer_peers()
            settings.append(f"-DKMEM_PEERS_PREFIX={prefix or ''}")
        if self.options.against:
            settings.append(f"-DKMEM_AGAINST_INCLUDE={sources.headers_of(self.options.against)}")
        script = 'source "$0" && build bench "$@"'
        if subprocess.run(["bash", "-c", script, ROOT / "scripts/commands.sh", *settings, *targets]).returncode:
            raise Failure("the build failed")

    def read_traces(self, *arguments: str) -> None:
        """Runs kmem_trace, which prints its own summary or error."""
        self.build("kmem_trace")
        if subprocess.run([self.folder / "kmem_trace", *arguments]).returncode:
            sys.exit(1)

    def use_traces(self, files: list[str]) -> None:
        self.events = self.scratch / "events"
        self._runs.clear()
        self.read_traces("--image", str(self.events), *files)

    def output_of(self, command: list[str]) -> str:
        process = subprocess.run(command, env=self.environment, capture_output=True, text=True)
        if process.returncode:
            raise Failure(f"{' '.join(command)} ended with status {process.returncode}. {process.stderr.strip()}")
        return process.stdout

    def cases(self, programs: list[str], with_peers: bool = True) -> list[Case]:
        """What the programs offer, after Google Benchmark's filter."""
        self.build(*(f"bench_{name}" for name in programs), *(["bench_peers"] if with_peers else []))
        peers = [name for name in PEERS if with_peers and (self.folder / f"bench_{name}").exists()]
        if with_peers and peers != PEERS:
            note("Not built, so left out: " + ", ".join(name for name in PEERS if name not in peers))
        for name in peers:
            self.versions[name] = self.output_of([str(self.folder / f"bench_{name}"), "--identify"]).strip()
        found = []
        for program in programs + peers:
            listing = self._start(program, ["--benchmark_list_tests", f"--benchmark_filter={self.options.filter}"], {})
            if listing.returncode or "Could not compile" in listing.stderr:
                raise Failure((listing.stderr or listing.stdout).strip())
            for match in filter(None, map(NAME.fullmatch, listing.stdout.splitlines())):
                size, threads = int(match["size"] or 0), int(match["threads"] or 1)
                found.append(Case(program, match[0], match["workload"], match["subject"], size, threads))
        return found

    def our_programs(self) -> list[str]:
        return ["kmem", "against"] if self.options.against else ["kmem"]

    def introduce(self, cases: list[Case]) -> None:
        """Says what the allocators' names stand for."""
        meanings = OURS | {THEN: f"the templates at {self.options.against}"} | self.versions
        present = {case.allocator for case in cases}
        print("\n" + "; ".join(f"{name}: {meaning}" for name, meaning in meanings.items() if name in present))

    def policy_cases(self) -> list[Case]:
        """The cases of the policies, the user's programs and the rest, after --policy."""
        policies = "all_policies" if self.options.all_policies else "policies"
        sources = [] if self.options.command == "replay" else ["sources"]  # an arena cannot replay a trace
        return self.named(self.cases([policies, *sources, *self.options.extra, "kmem", "checked"]))

    def named(self, cases: list[Case]) -> list[Case]:
        """Those that --policy selects."""
        alternatives = [text.split(",") for text in self.options.policy]

        def matches(case: Case, wanted: list[str]) -> bool:
            return all(word in re.split("[,<]", case.allocator) + case.allocator.split(",") for word in wanted)

        for wanted in alternatives:
            if not any(matches(case, wanted) for case in cases):
                names = sorted({word for case in cases for word in case.allocator.split(",")})
                few = any(case.program == "policies" for case in cases)
                hint = " For two or more changes at once, add --all-policies." if few else ""
                raise Failure(f"no allocator matches '{','.join(wanted)}'. The names are: {', '.join(names)}.{hint}")
        return [case for case in cases if not alternatives or any(matches(case, wanted) for wanted in alternatives)]

    def measure(
        self, title: str, cases: list[Case], repetitions: int, min_time: float, together: bool = False
    ) -> list[Case]:
        """Runs them all, and returns those that have a result.

        Within a repetition, the allocators take turns at one workload in a shuffled order, so that a slow spell of
        the machine falls on them alike. `together` runs them at once, which suits only what is not timed.
        """
        self.selected += len(cases)
        if self.options.list_only:
            for name in dict.fromkeys(case.name for case in cases):
                print(name)
            return []
        repetitions = self.options.repetitions or (1 if self.options.smoke else repetitions)
        min_time = self.options.min_time or (0.0001 if self.options.smoke else min_time)
        shuffler = random.Random(0)
        plan = []
        for repetition in range(repetitions):
            shuffled = sorted(cases, key=lambda case: (case.workload, case.size, case.threads, shuffler.random()))
            # Memory does not vary as time does.
            plan += [case for case in shuffled if not repetition or case.workload not in ("footprint", "sweep_held")]
        progress = Progress(title, len(plan))
        with ThreadPoolExecutor(max(len(cases), 1)) as pool:
            run = partial(self._run, min_time=min_time)
            for done, _ in enumerate(pool.map(run, plan) if together else map(run, plan), 1):
                progress.show(done)
        return [case for case in cases if case not in self.failed]

    def value(self, case: Case, counter: str) -> float:
        values = [float(run[counter]) for run in self._runs[case]]
        return min(values) if self.options.statistic == "min" else statistics.median(values)

    def nanoseconds(self, case: Case) -> float:
        return self.value(case, "time_per_op") * 1e9

    def resident(self, case: Case) -> float:
        return self.value(case, "resident")

    def label(self, case: Case) -> str:
        return str(self._runs[case][0]["label"])

    def overhead(self, case: Case) -> float:
        """Bytes held for each byte asked."""
        return self.value(case, "held") / self.value(case, "asked")

    def spread(self, case: Case, counter: str = "time_per_op") -> float:
        """The range of the repetitions' times as a fraction of their median; 0 if there was only one."""
        values = [float(run[counter]) for run in self._runs[case]]
        return (max(values) - min(values)) / statistics.median(values)

    def _start(self, program: str, flags: list[str], variables: dict[str, str]) -> subprocess.CompletedProcess[str]:
        command = [str(self.folder / f"bench_{program}"), f"--events={self.events}", *self.flags, *flags]
        return subprocess.run(command, env=self.environment | variables, capture_output=True, text=True)

    def _run(self, case: Case, min_time: float) -> None:
        if case in self.failed:
            return
        pattern = re.sub(r"[][\\^$.|?*+(){}]", r"\\\g<0>", case.name)
        flags = [f"--benchmark_filter=^{pattern}$", f"--benchmark_min_time={min_time}", "--benchmark_format=json"]
        process = self._start(case.program, flags, HUGE_PAGES[case.program] if case.huge_pages else {})
        if process.returncode:
            return self._fail(case, f"exit status {process.returncode}. {process.stderr.strip()}")
        report = json.loads(process.stdout)
        record = report["benchmarks"][0]
        if record.get("error_occurred"):
            return self._fail(case, record["error_message"])
        record.update(allocator=case.allocator, setting=case.setting, repetition_index=len(self._runs[case]))
        self.context = self.context or report["context"] | {"peers": self.versions}
        self.records.append(record)
        self._runs[case].append(record)

    def _fail(self, case: Case, cause: str) -> None:
        self.failed.add(case)
        note(f"{case.name} failed: {cause}")
