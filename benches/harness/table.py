"""Markdown tables."""

from collections.abc import Iterable, Sequence


def print_table(
    title: str, header: Sequence[str], rows: Iterable[Sequence[str]]
) -> None:
    """Prints with the first column to the left, the others to the right, and short rows padded."""
    lines = [[*row, *[""] * (len(header) - len(row))] for row in (header, *rows)]
    if len(lines) == 1:
        return
    widths = [max(3, *map(len, column)) for column in zip(*lines, strict=True)]
    lines.insert(
        1, ["-" * widths[0], *("-" * (width - 1) + ":" for width in widths[1:])]
    )
    print(f"\n### {title}\n")
    for first, *others in lines:
        cells = [first.ljust(widths[0]), *map(str.rjust, others, widths[1:])]
        print(f"| {' | '.join(cells)} |", flush=True)


def mebibytes(count: int) -> str:
    return f"{count / 2**20:,.1f}"
