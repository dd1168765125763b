"""What the programs are built from, besides this checkout and the system's packages."""

import io
import shutil
import subprocess
import tarfile
import tempfile
from pathlib import Path

from .options import ROOT, Failure
from .table import note

NEWER_PEERS = ["mimalloc>=3", "gperftools"]


def newer_peers() -> Path | None:
    """A prefix with conda-forge's mimalloc and tcmalloc, which is made on first use if micromamba is there."""
    prefix = ROOT / "build/peers"
    if all((prefix / "lib" / name).exists() for name in ("libmimalloc.so", "libtcmalloc_minimal.so")):
        return prefix
    if not shutil.which("micromamba"):
        note("There is no micromamba, so the peers are the system's, which may be old.")
        return None
    note("Installing mimalloc and gperftools from conda-forge in build/peers")
    command = ["micromamba", "create", "-y", "-q", "-p", str(prefix), "--override-channels", "-c", "conda-forge"]
    done = subprocess.run([*command, *NEWER_PEERS], stdin=subprocess.DEVNULL, capture_output=True, text=True)
    if done.returncode:
        note(f"That failed, so the peers are the system's. {(done.stderr or done.stdout).strip()}")
        return None
    return prefix


def _git(*arguments: str) -> bytes:
    done = subprocess.run(["git", "-C", ROOT, *arguments], capture_output=True)
    if done.returncode:
        raise Failure(f"--against: git {' '.join(arguments)} failed. {done.stderr.decode().strip()}")
    return done.stdout


def headers_of(commit: str) -> Path:
    """That commit's include folder. Each commit has a place of its own, so a change of commit is a change of flags."""
    name = _git("rev-parse", "--verify", "--end-of-options", commit + "^{commit}").decode().strip()
    folder = ROOT / "build/against" / name
    if not folder.exists():
        folder.parent.mkdir(parents=True, exist_ok=True)
        with tarfile.open(fileobj=io.BytesIO(_git("archive", name, "include"))) as archive:
            unpacked = Path(tempfile.mkdtemp(dir=folder.parent))
            archive.extractall(unpacked)
        unpacked.rename(folder)
    return folder / "include"
