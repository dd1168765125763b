"""Plain text tables and notes."""

import sys
from collections.abc import Sequence


def note(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def show(title: str, header: Sequence[str], rows: Sequence[Sequence[str]], left: Sequence[int] = (0,)) -> None:
    """Prints the columns in `left` flush left, and the rest flush right."""
    widths = [max(map(len, column)) for column in zip(header, *rows)]
    print(f"\n{title}\n")
    for row in [header, ["-" * width for width in widths], *rows]:
        cells = [cell.ljust(widths[i]) if i in left else cell.rjust(widths[i]) for i, cell in enumerate(row)]
        print("  ".join(cells).rstrip())


def figure(value: float | None) -> str:
    if value is None:
        return "-"
    return f"{value:.2f}" if value < 10 else f"{value:.1f}" if value < 100 else f"{value:.0f}"


def verdict(met: bool) -> str:
    return "met" if met else "MISSED"


def mebibytes(count: float) -> str:
    return f"{count / (1 << 20):.1f}" if count < 100 << 20 else f"{count / (1 << 20):.0f}"


def spread(fraction: float) -> str:
    return f"{fraction:.0%}" if fraction else "-"


def size(count: float) -> str:
    for unit, scale in [("MiB", 1 << 20), ("KiB", 1 << 10)]:
        if count >= scale:
            return f"{count / scale:.1f}".removesuffix(".0") + f" {unit}"
    return f"{count:.0f} B"
