"""Counts Linux's calls to the slab, string-copy, mempool and vmalloc families: coverage.py TARBALL

A family is what its header declares, so the list of names is Linux's and not ours.
"""

import re
import subprocess
import sys
import tarfile
from collections import Counter
from pathlib import Path

COMPAT = Path(__file__).resolve().parents[2] / "include/kmem/compat/linux"
LEAST_SHARE = 0.97
# Of each header, the names that count. The others are its inner workings, or belong to another family.
FAMILIES = {
    "slab.h": r"_*(kv?[mzc]alloc|kv?realloc|kv?free|ksize|kmem_cache_|kmem_buckets_|KMEM_CACHE)\w*",
    "string.h": r"k(v?mem|str)n?dup\w*|kfree_const",
    "sprintf.h": r"kv?asprintf\w*",
    "mempool.h": r"mempool_\w+",
    "vmalloc.h": r"_*(v[mzc]alloc|vrealloc|vfree)\w*",
}
# The allocators themselves, and programs that are no part of the kernel.
NOT_CALLERS = re.compile(r"(tools|scripts|Documentation)/|mm/(slub|slab_common|vmalloc|mempool|util|nommu)\.c")
CALL = re.compile(r"\b((?:_*[kv]|KMEM_|mempool_)\w+)\s*\(")
COMMENT = re.compile(r"/\*.*?\*/|//[^\n]*", re.DOTALL)


def names_here() -> set[str]:
    headers = "".join(f"#include <linux/{name}.h>\n" for name in ("slab", "mempool", "vmalloc"))
    command = ["gcc", "-E", "-dD", "-P", f"-I{COMPAT}", "-xc", "-"]
    text = subprocess.run(command, input=headers, capture_output=True, text=True, check=True).stdout
    return {*CALL.findall(text), *re.findall(r"^#define (\w+)", text, re.MULTILINE)}


def read(tarball: str) -> tuple[set[str], list[Counter[str]]]:
    """The families' names, and the calls in each C file."""
    names: set[str] = set()
    files = []
    with tarfile.open(tarball, "r|xz") as archive:
        for member in archive:
            path = member.name.partition("/")[2]
            family = FAMILIES.get(path.removeprefix("include/linux/")) if path.startswith("include/linux/") else None
            wanted = family or (path.endswith(".c") and not NOT_CALLERS.match(path))
            if wanted and member.isfile() and (file := archive.extractfile(member)):
                calls = CALL.findall(COMMENT.sub("", file.read().decode("latin-1")))
                if family:
                    names.update(name for name in calls if re.fullmatch(family, name))
                else:
                    files.append(Counter(calls))
    return names, files


def main(tarball: str) -> int:
    names, files = read(tarball)
    lacking = names - names_here()
    users = [file for file in files if not names.isdisjoint(file)]
    calls: Counter[str] = Counter()
    for file in users:
        calls.update({name: count for name, count in file.items() if name in names})
    missed = Counter({name: count for name, count in calls.items() if name in lacking})
    share = 1 - missed.total() / calls.total()
    print(f"{share:.2%} of {calls.total():,} calls have a function here; the target is {LEAST_SHARE:.0%}.")
    print(f"{sum(lacking.isdisjoint(file) for file in users):,} of the {len(users):,} files use no other.")
    print("Most wanted: " + ", ".join(f"{name} {count}" for name, count in missed.most_common(8)))
    return 0 if share >= LEAST_SHARE else 1


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit("usage: coverage.py TARBALL")
    sys.exit(main(sys.argv[1]))
