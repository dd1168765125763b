"""Compiles each C and C++ block of the manual by itself: python3 test/docs/samples.py [PAGE...]

A C block gets the headers of the dialect that its page is named after, or else those of illumos.
"""

import re
import subprocess
import sys
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).resolve().parents[2]
COMPAT = ROOT / "include/kmem/compat"
COMPILED = {"c", "cpp"}
# Any other label is an error, so that no sample escapes as `c++` or with no label.
NOT_COMPILED = {"text", "sh", "console", "cmake", "make", "json", "mermaid"}


class Block(NamedTuple):
    line: int  # of the opening fence
    language: str
    code: str | None  # None if the fence is never closed


def blocks_in(page: Path) -> Iterator[Block]:
    lines = enumerate(page.read_text(encoding="utf-8").splitlines(), 1)
    for number, line in lines:
        if opening := re.fullmatch(r"\s*(`{3,}|~{3,})([^`]*)", line):
            body: list[str] = []
            code = None
            for _, inner in lines:
                if inner.strip() == opening[1]:
                    code = textwrap.dedent("".join(body))
                    break
                body.append(inner + "\n")
            yield Block(number, opening[2].strip(), code)


def fault_in(page: Path, block: Block) -> str | None:
    if block.code is None:
        return "the block is never closed"
    if block.language in NOT_COMPILED:
        return None
    if block.language not in COMPILED:
        return f"the label '{block.language}' is none of {', '.join(sorted(COMPILED | NOT_COMPILED))}"
    if block.language == "cpp":
        command = ["g++", "-xc++", "-std=c++20", "-Wall", "-Wextra", "-Werror"]
    else:
        dialect = page.stem if (COMPAT / page.stem).is_dir() else "illumos"
        command = ["gcc", "-xc", "-std=gnu11", "-pedantic-errors", f"-I{COMPAT / dialect}"]
    command += ["-fsyntax-only", f"-I{ROOT / 'include'}", "-"]
    source = f'#line {block.line + 1} "{page}"\n{block.code}'
    result = subprocess.run(command, input=source, capture_output=True, text=True, check=False)
    return f"the sample does not compile:\n{result.stderr}" if result.returncode != 0 else None


def main(pages: list[Path]) -> int:
    samples = faults = 0
    for page in pages:
        for block in blocks_in(page):
            samples += block.language in COMPILED
            if fault := fault_in(page, block):
                print(f"{page}:{block.line}: {fault}")
                faults += 1
    print(f"{samples} samples in {len(pages)} pages, {faults} faults")
    return 1 if faults else 0


if __name__ == "__main__":
    manual = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")])
    sys.exit(main([Path(name) for name in sys.argv[1:]] or manual))
