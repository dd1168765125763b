import contextlib
import io
import json
import sys
import tempfile
from pathlib import Path

from . import containers, instructions, locks, memory, pauses, peers, replay, sweep
from .options import COUNTS, Failure, parse
from .runner import Runner


def _run(runner: Runner) -> None:
    command = runner.options.command
    if command == "convert":
        return runner.read_traces(runner.options.file or "-")
    with_limits = {"instructions": instructions.run, "locks": locks.run, "pauses": pauses.run, "replay": replay.run}
    if command in with_limits:
        misses = with_limits[command](runner)
        if misses and runner.options.check:
            raise Failure("; ".join(misses))
    if command in COUNTS:
        return
    if command == "memory":
        memory.run(runner)
    if command == "containers":
        containers.run(runner)
    # The policies are not among the peers' allocators, so with no command their filter asks for the sweep.
    if command == "peers" or (command == "all" and not runner.options.policy):
        peers.run(runner)
    if command in ("all", "sweep"):
        sweep.run(runner)
    if not runner.selected:
        raise Failure("the filters leave nothing to run")
    if runner.failed:
        raise Failure(f"{len(runner.failed)} of {runner.selected} benchmarks failed, and are not in the tables")


def main() -> None:
    options = parse()
    as_json = options.format == "json"
    with tempfile.TemporaryDirectory() as scratch:
        runner = Runner(options, Path(scratch))
        try:
            with contextlib.redirect_stdout(io.StringIO() if as_json else sys.stdout):
                _run(runner)
        finally:
            # What was measured is kept, even if the run fails or is interrupted.
            report = json.dumps({"context": runner.context, "benchmarks": runner.records}, indent=2)
            if runner.records and options.json:
                options.json.write_text(report + "\n")
            if runner.records and as_json:
                print(report)


try:
    main()
except (Failure, OSError) as failure:
    sys.exit(f"bench/run: {failure}")
except KeyboardInterrupt:
    sys.exit(130)
