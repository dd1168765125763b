"""Compiles each mistake in mistakes.cpp, and checks that the first lines of the error name its cause."""

import os
import re
import subprocess
import sys
from pathlib import Path

SOURCE = Path(__file__).resolve().with_name("mistakes.cpp")
INCLUDE = SOURCE.parents[2] / "include"
FIRST_LINES = 12


def compile_with(compiler: str, *options: str) -> subprocess.CompletedProcess[str]:
    command = [compiler, "-std=c++20", "-fsyntax-only", "-Werror=unused-result", f"-I{INCLUDE}", *options, str(SOURCE)]
    return subprocess.run(command, capture_output=True, text=True, check=False, env=os.environ | {"LC_ALL": "C"})


def is_explained(compiler: str, option: str, words: list[str]) -> bool:
    result = compile_with(compiler, option)
    lines = [line for line in result.stderr.splitlines() if not re.match(r"(In file included| +) from ", line)]
    head = "\n".join(lines[:FIRST_LINES])
    missing = [word for word in words if word not in head]
    if result.returncode == 0:
        print(f"{option}: compiles")
    elif missing:
        print(f"{option}: the error does not begin by naming {missing}:\n{head}\n")
    return result.returncode != 0 and not missing


def main(compiler: str) -> int:
    control = compile_with(compiler)
    if control.returncode != 0:
        print(f"{SOURCE.name} must compile with no mistake chosen:\n{control.stderr}")
        return 1
    found = re.findall(r"^#ifdef (\w+) +// (.+)$", SOURCE.read_text(), re.MULTILINE)
    assert len(found) == SOURCE.read_text().count("\n#ifdef"), "a mistake lists no words"
    cases = {f"-D{name}": words.split("; ") for name, words in found}
    cases["-std=c++17"] = ["needs C++20"]
    passed = sum(is_explained(compiler, option, words) for option, words in cases.items())
    print(f"{compiler} explains {passed} of {len(cases)} mistakes")
    return 0 if passed == len(cases) else 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1]))
