#!/usr/bin/env python3
"""Checks that the headers suit other people's kernels: test/portability/check.py headers|freestanding|size"""

import re
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from itertools import cycle, product
from pathlib import Path

HERE = Path(__file__).resolve().parent
INCLUDE = HERE.parent.parent / "include"
LIBRARY = INCLUDE / "kmem"

WARNINGS = ["-Wall", "-Wextra", "-Wshadow", "-Wconversion", "-Wundef", "-Werror"]
KERNEL = ["-ffreestanding", "-nostdinc++", "-fno-exceptions", "-fno-rtti", "-fno-pic", "-fno-stack-protector",
          "-fno-asynchronous-unwind-tables", f"-I{INCLUDE}"]


def clang(target: str, *flags: str) -> list[str]:
    return ["clang++-19", f"--target={target}", "-nostdlibinc", *flags]


TARGETS = {
    "x86-64, g++": ["g++", "-mgeneral-regs-only", "-mno-red-zone"],
    "x86-64, clang": clang("x86_64-unknown-elf", "-mgeneral-regs-only", "-mno-red-zone"),
    "AArch64, clang": clang("aarch64-unknown-elf", "-mgeneral-regs-only"),
    "RISC-V 64, clang": clang("riscv64-unknown-elf", "-march=rv64imac", "-mabi=lp64"),
    "ARMv7, clang": clang("armv7a-none-eabi", "-mfloat-abi=soft", "-mthumb"),
}

SMALL_TARGETS = {
    "Cortex-M4, clang": clang("thumbv7em-none-eabi", "-mfloat-abi=soft"),
    "Cortex-M0, clang": clang("thumbv6m-none-eabi", "-mfloat-abi=soft"),
}

# A 32-bit target may call helpers for 64-bit integers. Floating point, libatomic and the C++ runtime are all faults.
HOOKS_AND_COPIES = r"(minimal_port|full_port|port_rig)::.*|mem(set|cpy|move)"
INTEGER_HELPERS = r"""__aeabi_(u?[il]div(mod)?|mem(cpy|move|set|clr)[48]?|l(mul|lsl|lsr|asr))
    | __(u?(div|mod)|mul|ashl|ashr|lshr|clz|ctz|popcount)[sdt]i[23]"""

# With default options every target misses this size, as docs/performance.md says. Each is held to what it has reached.
CODE_TARGET = 16 * 1024
MOST_CODE = {"x86-64, g++": 23 * 1024, "x86-64, clang": 28 * 1024, "AArch64, clang": 29 * 1024,
             "RISC-V 64, clang": 23 * 1024, "ARMv7, clang": 21 * 1024}
MOST_SMALL_CODE = 8 * 1024
MOST_SMALL_STATE = 3 * 1024


class Fault(Exception):
    pass


def run(*command: str | Path, source: str = "") -> str:
    result = subprocess.run(command, input=source, capture_output=True, text=True, check=False)
    if result.returncode != 0:
        raise Fault(" ".join(map(str, command)) + "\n" + "\n".join(result.stderr.splitlines()[:30]))
    return result.stdout


def attempt(name: str, check: Callable[[], object]) -> Iterator[str]:
    try:
        check()
    except Fault as fault:
        yield f"{name}: {fault}"


def is_hosted(header: Path) -> bool:
    return header.relative_to(LIBRARY).parts[0] in ("hosted", "hosted.hpp", "adapters")


def system_includes(headers: list[Path]) -> set[str]:
    return {name for h in headers for name in re.findall(r"^#\s*include <(?!kmem/)(.*)>", h.read_text(), re.MULTILINE)}


def include(headers: list[Path]) -> str:
    return "".join(f'#include "{header}"\n' for header in headers)


def macros(source: str) -> set[str]:
    listing = run("g++", "-std=gnu++20", *KERNEL, "-dM", "-E", "-xc++", "-", source=source)
    return set(re.findall(r"^#define (\w+)", listing, re.MULTILINE))


def check_headers(_: Path) -> Iterator[str]:
    headers = sorted(LIBRARY.rglob("*.hpp"))
    c_headers = sorted(LIBRARY.rglob("*.h"))
    freestanding = [h for h in headers if not is_hosted(h)]
    core = [h for h in freestanding if LIBRARY / "c" not in h.parents]
    hostile = include([HERE / "hostile_macros.h"])
    basics = ["stddef.h", "stdint.h", "stdarg.h"]
    preamble = "".join(f"#include <{name}>\n" for name in basics)

    def compiles(compiler: list[str], source: str, language: str = "c++") -> Callable[[], object]:
        standard = "-std=gnu++20" if language == "c++" else "-std=gnu99"
        return lambda: run(*compiler, standard, *WARNINGS, "-fsyntax-only", f"-x{language}", "-", source=source)

    for header in freestanding + c_headers:
        yield from attempt(header.name, compiles([*TARGETS["x86-64, clang"], *KERNEL], hostile + include([header])))
        for name in system_includes([header]) - {*basics, "stdbool.h"}:
            yield f"{header} includes <{name}>"
    for header in c_headers:
        yield from attempt(header.name, compiles(["gcc", "-ffreestanding"], preamble + hostile + include([header]), "c"))
    for header in filter(is_hosted, headers):
        yield from attempt(header.name, compiles(["g++", f"-I{INCLUDE}"], include([header])))
    for dialect in sorted((LIBRARY / "c").glob("*.hpp")):
        yield from attempt(dialect.name, compiles(["g++", *KERNEL], preamble + hostile + include([*core, dialect])))

    for name in sorted(macros(include(core)) - macros(preamble)):
        if not name.startswith("KMEM_"):
            yield f"the core defines the macro {name}"
    print(f"{len(headers) + len(c_headers)} headers, each alone; {len(freestanding) + len(c_headers)} of them "
          "freestanding and under hostile macros")


def check_object(compiler: list[str], flags: list[str], output: Path) -> None:
    run(*compiler, "-std=gnu++20", *KERNEL, *WARNINGS, *flags, "-include", "stddef.h", "-include",
        HERE / "hostile_macros.h", "-c", HERE / "freestanding.cpp", "-o", output)
    check_symbols(compiler, output)


def check_symbols(compiler: list[str], output: Path) -> None:
    is_32_bit = any(word.startswith(("--target=arm", "--target=thumb")) for word in compiler)
    allowed = re.compile(HOOKS_AND_COPIES + (f"|{INTEGER_HELPERS}" if is_32_bit else ""), re.VERBOSE)
    undefined = run("llvm-nm-19", "--undefined-only", "--demangle", "--just-symbol-name", output).splitlines()
    if not any("_port::fatal" in name for name in undefined):
        raise Fault("the object does not use the heap")
    if strays := [name for name in undefined if not allowed.fullmatch(name)]:
        raise Fault("undefined: " + ", ".join(strays))
    if found := re.search(r"\.(init_array|ctors|tbss|tdata)\b", run("llvm-readelf-19", "--sections", output)):
        raise Fault(f"it has a section {found[0]}")


def check_freestanding(scratch: Path) -> Iterator[str]:
    units: dict[str, list[str]] = {"core": []}
    for dialect in sorted(folder.name for folder in (LIBRARY / "compat").iterdir()):
        units[dialect] = [f'-DDIALECT="kmem/c/{dialect}.hpp"', f"-DDEFINE_API=KMEM_DEFINE_{dialect.upper()}_API"]
    # Without optimisation nothing is dropped; with it, the compiler brings in calls of its own.
    heaps = {"full port, checked": ["-DPORT=full_port", "-DOPTIONS=checked_options", "-O0"],
             "minimal port": ["-DPORT=minimal_port", "-DOPTIONS=default_options", "-Os"]}
    # A dialect adds no code that depends on the target, so each gets g++ and one of clang's, in turn.
    first, *others = TARGETS
    pairs = [(target, "core") for target in TARGETS]
    for unit, other in zip(list(units)[1:], cycle(others)):
        pairs += [(first, unit), (other, unit)]
    for (target, unit), heap in product(pairs, heaps):
        yield from attempt(f"{target}; {unit}; {heap}",
                           lambda: check_object(TARGETS[target], units[unit] + heaps[heap], scratch / "unit.o"))
    print(f"{', '.join(units)}: {len(heaps)} heaps, on {len(TARGETS)} targets in all")


def linked_sizes(unit: Path, roots: list[str]) -> list[int]:
    """The bytes of code, of constants and of variables that the roots reach."""
    image = unit.with_suffix(".elf")
    run("ld.lld-19", "--gc-sections", "--unresolved-symbols=ignore-all", f"--entry={roots[0]}",
        *(f"--undefined={root}" for root in roots), unit, "-o", image)
    sections = re.findall(r"^(\S+)\s+(\d+)", run("llvm-size-19", "-A", image), re.MULTILINE)
    return [sum(int(size) for name, size in sections if re.match(kind, name))
            for kind in (r"\.text", r"\.s?rodata", r"\.s?(data|bss)")]


def check_size(scratch: Path) -> Iterator[str]:
    roots = ["add_memory", "kmem_alloc", "kmem_zalloc", "kmem_free"]
    print(f"Bytes at -Os for the three-function port with {', '.join(roots[1:])}")
    print(f"{'':18}{'code':>8}{'constants':>11}{'variables':>11}{'code with ddi_umem_alloc':>26}")
    for target, compiler in (TARGETS | SMALL_TARGETS).items():
        is_small = target in SMALL_TARGETS
        unit = scratch / "footprint.o"
        run(*compiler, "-std=c++20", *KERNEL, "-Os", "-ffunction-sections", "-fdata-sections", "-c",
            f"-DOPTIONS={'small' if is_small else 'default'}_options", HERE / "footprint.cpp", "-o", unit)
        code, constants, variables = linked_sizes(unit, roots)
        with_umem = linked_sizes(unit, [*roots, "ddi_umem_alloc", "ddi_umem_free"])[0]
        remark = "small_options" if is_small else f"misses the target of {CODE_TARGET:,}" if code >= CODE_TARGET else ""
        print(f"{target:18}{code:8,}{constants:11,}{variables:11,}{with_umem:26,}  {remark}")
        most = MOST_SMALL_CODE if is_small else MOST_CODE[target]
        if code == 0 or code > most:
            yield f"{target}: {code} bytes of code, and the limit is {most}"
        if is_small:
            yield from attempt(target, lambda: check_symbols(compiler, unit))
            if variables > MOST_SMALL_STATE:
                yield f"{target}: {variables} bytes of state, and the limit is {MOST_SMALL_STATE}"


def main() -> int:
    checks = {"headers": check_headers, "freestanding": check_freestanding, "size": check_size}
    if len(sys.argv) != 2 or sys.argv[1] not in checks:
        print(f"usage: {sys.argv[0]} {'|'.join(checks)}", file=sys.stderr)
        return 2
    with tempfile.TemporaryDirectory() as scratch:
        try:
            faults = list(checks[sys.argv[1]](Path(scratch)))
        except Fault as fault:
            faults = [str(fault)]
        except FileNotFoundError as missing:
            faults = [f"{missing.filename} is missing; test/run installs it"]
    for message in faults:
        print(f"FAIL {message}", file=sys.stderr)
    return 1 if faults else 0


if __name__ == "__main__":
    sys.exit(main())
