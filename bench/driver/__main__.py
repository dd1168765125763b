import contextlib
import io
import json
import sys
import tempfile
from pathlib import Path

from . import containers, instructions, locks, peers, replay, sweep
from .options import Failure, parse
from .session import Session


def _run(session: Session) -> None:
    command, file = session.options.command, session.options.file or "-"
    if command == "convert":
        return session.read_traces(file)
    if command in ("instructions", "locks"):
        misses = locks.run(session) if command == "locks" else instructions.run(session)
        if misses and session.options.check:
            raise Failure("; ".join(misses))
        return
    if command == "replay":
        replay.run(session, file)
    if command == "containers":
        containers.run(session)
    # The policies are not among the peers' allocators, so with no command their filter asks for the sweep.
    if command == "peers" or (command == "all" and not session.options.policy):
        peers.run(session)
    if command in ("all", "sweep"):
        sweep.run(session)
    if not session.selected:
        raise Failure("the filters leave nothing to run")
    if session.failed:
        raise Failure(f"{len(session.failed)} of {session.selected} benchmarks failed, and are not in the tables")


def main() -> None:
    options = parse()
    as_json = options.format == "json"
    with tempfile.TemporaryDirectory() as scratch:
        session = Session(options, Path(scratch))
        try:
            with contextlib.redirect_stdout(io.StringIO() if as_json else sys.stdout):
                _run(session)
        finally:
            # What was measured is kept, even if the run fails or is interrupted.
            report = json.dumps({"context": session.context, "benchmarks": session.records}, indent=2)
            if session.records and options.json:
                options.json.write_text(report + "\n")
            if session.records and as_json:
                print(report)


try:
    main()
except (Failure, OSError) as failure:
    sys.exit(f"bench/run: {failure}")
except KeyboardInterrupt:
    sys.exit(130)
