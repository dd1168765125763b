"""Drives bench/run in a finished build, and checks what it reports. No assertion depends on a speed."""

import gzip
import json
import os
import re
import subprocess
import sys
import tempfile
import unittest
from pathlib import Path
from statistics import geometric_mean, median
from typing import Any

HERE = Path(__file__).resolve().parent
BUILD = Path(sys.argv.pop(1))
PEERS = [name for name in ("glibc", "jemalloc", "tcmalloc", "mimalloc") if (BUILD / f"bench/bench_{name}").exists()]
TIMED = [
    "pair", "burst", "churn", "replay", "churn_1m", "churn_2t", "handoff", "replay_cpus", "aligned", "large", "bulk",
]


class BenchRun(unittest.TestCase):
    def setUp(self) -> None:
        folder = tempfile.TemporaryDirectory()
        self.addCleanup(folder.cleanup)
        self.folder = Path(folder.name)

    def bench(self, *arguments: str, given: bytes = b"", status: int = 0) -> str:
        common = ["--smoke", f"--build-dir={BUILD}", f"--charts={self.folder}", f"--json={self.folder}/out.json"]
        command = [sys.executable, "-B", "-m", "driver", *common, *arguments]
        done = subprocess.run(command, input=given, capture_output=True, cwd=HERE.parents[1] / "bench")
        output = (done.stdout + done.stderr).decode()
        self.assertEqual(done.returncode, status, output)
        return output

    def records(self, prefix: str = "") -> list[dict[str, Any]]:
        report = json.loads((self.folder / "out.json").read_text())
        return [record for record in report["benchmarks"] if record["name"].startswith(prefix)]

    def row(self, output: str, start: str) -> list[str]:
        return next(line for line in output.splitlines() if line.startswith(start + " ")).split()

    def best_time(self, workload: str, allocators: list[str], counter: str = "time_per_op") -> float:
        runs: dict[tuple[str, str], list[float]] = {}
        for record in self.records(workload + "/"):
            if record["allocator"] in allocators:
                runs.setdefault((record["allocator"], record["setting"]), []).append(record[counter])
        return min(median(times) for times in runs.values())

    def test_the_lead_is_over_the_best_peer_at_its_best_setting(self) -> None:
        output = self.bench("peers")
        for title, counter in [("Steady state", "time_per_op"), ("First pass", "first_pass")]:
            shown = output[output.index(f"{title}: the best peer's") :]
            for column, ours in enumerate(["kmem", "kmem-c", "kmem-linux"], 1):
                leads = {
                    workload: self.best_time(workload, PEERS, counter) / self.best_time(workload, [ours], counter)
                    for workload in TIMED
                    if (ours, workload) != ("kmem-c", "aligned")
                }
                leads["mean"] = geometric_mean(lead for name, lead in leads.items() if name not in ("large", "bulk"))
                for workload, lead in leads.items():
                    cell = self.row(shown.replace(" without large", ""), workload)[column]
                    self.assertAlmostEqual(float(cell), lead, delta=0.006 * max(lead, 1))
        self.check_memory_beside_times(output)
        self.check_targets(output)
        settings = {record["setting"] for record in self.records("replay/glibc")}
        self.assertEqual(settings, {"", "calloc", "huge pages", "huge pages, calloc"})
        self.assertIn("The checked heap replays at", output)
        self.assertGreaterEqual(float(self.row(output, "kmem")[-1]), 1)
        for chart in ("lead.png", "time-memory.png"):
            self.assertTrue((self.folder / chart).read_bytes().startswith(b"\x89PNG"))

    def check_memory_beside_times(self, output: str) -> None:
        for workload in TIMED:
            resident = self.records(f"{workload}/kmem/")[0]["resident"] / 2**20
            self.assertAlmostEqual(float(self.row(output, workload)[2].strip("()")), resident, delta=0.51)
        # The traces have 5.3 MB live at their peak, and 128 large blocks over 20 MB, of which the loops write little.
        for workload, live in [("replay/", 5.3e6), ("replay_cpus/", 5e6), ("large/", 20e6)]:
            for record in self.records(workload):
                self.assertGreater(record["resident"], live, record["name"])
        self.assertEqual({record["threads"] for record in self.records("replay_cpus/")}, {2})
        self.assertEqual(len([record for record in self.records() if record["allocator"] == "kmem-cache"]), 4)

    def check_targets(self, output: str) -> None:
        rows = re.findall(r"([\d.]+) +at (least|most) ([\d.]+) +(met|MISSED)$", output, re.MULTILINE)
        self.assertEqual(len(rows), 9 if len(PEERS) == 4 else 3)
        for result, side, target, verdict in rows:
            if float(result) != float(target):
                self.assertEqual(verdict == "met", (float(result) > float(target)) == (side == "least"))

    def test_a_peer_that_another_has_replaced_is_refused(self) -> None:
        if not {"glibc", "jemalloc"} <= set(PEERS):
            self.skipTest("it takes glibc and jemalloc")
        replaced = os.environ | {"LD_PRELOAD": "libjemalloc.so.2"}
        done = subprocess.run([BUILD / "bench/bench_glibc", "--identify"], env=replaced, capture_output=True, text=True)
        self.assertEqual(done.returncode, 1)
        self.assertIn("glibc does not serve", done.stderr)

    def test_memory_is_followed_over_time(self) -> None:
        output = self.bench("memory", "-p", "kmem", "-p", "glibc")
        live_at_peak = {"idle_threads": 31e6, "large_blocks": 20e6, "sparse_blocks": 20 * 16e3, "survivors": 8e6,
                        "mixed_survivors": 8e6, "after_a_peak": 10e6, "steady_cycle": 0.8e6}
        for workload, live in live_at_peak.items():
            self.assertEqual(len(self.records(workload + "/")), 2)
            for record in self.records(workload + "/"):
                times, sizes = zip(*(map(float, sample.split(":")) for sample in record["label"].split()))
                self.assertEqual(list(times), sorted(times))
                self.assertGreater(max(sizes), 0.9 * live, record["name"])
        figure = self.records("survivors/kmem/")[0]["figure"]
        self.assertAlmostEqual(float(self.row(output, "survivors")[-4]), figure, delta=0.06)
        self.assertTrue((self.folder / "memory.png").exists())

    def test_the_least_region_holds_the_peak(self) -> None:
        given = "".join(f"a {slot % 3} {slot} 4096 s\n" for slot in range(2_000)).encode()
        output = self.bench("replay", "-", "-w", "region", given=given)
        (sizes,) = self.records("region/")
        self.assertEqual(sizes["peak"], 2_000 * 4_096)
        for machine, key in [("one CPU", "one_cpu"), ("16 CPUs", "sixteen_cpus")]:
            self.assertTrue(sizes["peak"] < sizes[key] < 1.5 * sizes["peak"])
            self.assertEqual(self.row(output, machine)[4], f"{sizes[key] / sizes['peak']:.3f}")

    def test_repetitions_are_interleaved(self) -> None:
        self.bench("peers", "--benchmark_filter=^pair/kmem(-c)?/", "--benchmark_repetitions=3")
        self.assertEqual([record["repetition_index"] for record in self.records()], [0, 0, 1, 1, 2, 2])

    def test_the_sweep_obeys_its_filters_and_takes_a_users_program(self) -> None:
        policies = ["--policy=page_aligned,slab_source", "--policy=sectors"]
        self.bench("sweep", "--size=200,4K", "--threads=2", "--with=example", *policies)
        names = {"may_sleep,uninitialized,page_aligned,slab_source", "sectors"}
        self.assertEqual({record["allocator"] for record in self.records()}, names)
        self.assertEqual(len(self.records()), 2 * 2 * 4)
        for record in self.records("sweep_latency"):
            self.assertTrue(record["p50"] <= record["p99"] <= record["p999"])
        held = self.records("sweep_held/may_sleep,uninitialized,page_aligned,slab_source/size:200/")[0]
        self.assertEqual(held["asked"], 1000 * 200)
        self.assertGreaterEqual(held["held"], 1000 * 4096)
        self.assertTrue((self.folder / "policies.png").exists())

    def test_replay_ranks_every_allocator_and_reports_losses(self) -> None:
        output = self.bench("replay", str(HERE / "samples/perf-overrun.txt.xz"))
        self.assertIn("events lost by the recorder: 439", output)
        ranked = [line.split()[1] for line in output.splitlines() if line[:4].strip().isdigit()]
        self.assertEqual(len(ranked), 11 + 5 + len(PEERS))
        times = [self.best_time("replay", [name]) for name in ranked]
        self.assertEqual(times, sorted(times))

    def test_peers_can_be_chosen_by_name(self) -> None:
        self.bench("peers", "-w", "churn,replay", "-p", "kmem", "-p", "glibc")
        ran = {(record["name"].split("/")[0], record["allocator"]) for record in self.records()}
        self.assertEqual(ran, {(workload, name) for workload in ("churn", "replay") for name in ("kmem", "glibc")})

    def test_both_containers_run_over_all_four_allocators(self) -> None:
        output = self.bench("containers")
        ours, standard = ["std_allocator", "memory_resource"], ["allocator", "pmr::synchronized_pool_resource"]
        for name in [*(f"kmem::{name}" for name in ours), *(f"std::{name}" for name in standard)]:
            for shown, container in zip(self.row(output, name)[1:], ["map", "list"], strict=True):
                self.assertAlmostEqual(float(shown) / (self.best_time(container, [name]) * 1e9), 1, delta=0.01)

    def test_standard_input_is_read(self) -> None:
        given = gzip.compress("a 0 7 64 sz\r\nf 1 7\r\n".encode("utf-16"))
        self.assertTrue(self.bench("convert", "-", given=given).startswith("kmem-trace 1\na 0 0 64 sz\nf 1 0\n"))
        self.assertIn("with at most 64 B live", self.bench("replay", "-", "-p", "kmem", given=given))

    def test_bad_input_is_refused_with_its_cause(self) -> None:
        self.assertIn("standard input:2: the slot 'x'", self.bench("replay", "-", given=b"a 0 0 8 s\nf 0 x", status=1))
        huge = "".join(f"a 0 {slot} {1 << 30} s\n" for slot in range(100_000)).encode()
        self.assertIn("half of this machine", self.bench("replay", "-", "-p", "kmem", given=huge, status=1))
        self.assertIn("no workload 'chrun'", self.bench("-w", "chrun", status=2))
        self.assertIn("'0' is not a number from 1", self.bench("sweep", "--size=0", status=2))
        self.assertIn("no allocator matches 'zerod'", self.bench("sweep", "-p", "zerod", status=1))
        self.assertIn("--benchmark_nonsense", self.bench("peers", "--benchmark_nonsense", status=1))
        self.assertIn("--against belongs to", self.bench("sweep", "--against=HEAD", status=2))
        self.assertIn("only for the workload region", self.bench("replay", "-", "--check", status=2))
        self.assertIn("nothing to run", self.bench("peers", "--benchmark_filter=nonsense", status=1))


unittest.main()
