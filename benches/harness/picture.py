"""Draws the README's table of speed, so that the two cannot differ."""

import re

import matplotlib

matplotlib.use("agg")
from matplotlib import pyplot as plt

from .environment import ROOT


def draw() -> None:
    """A bar for each row, from the least to the greatest of its ratios."""
    section = (
        (ROOT / "README.md").read_text().split("## Who gains")[1].split("\n## ")[0]
    )
    lines = [line for line in section.splitlines() if line.startswith("|")][2:]
    figure, axes = plt.subplots(
        figsize=(8, 0.9 + 0.32 * len(lines)), layout="constrained"
    )
    labels = []
    for place, line in enumerate(lines):
        text = re.sub(r"\[(.*?)\]\(docs/.*?\)", r"\1", line).strip("|")
        problem, path, _, ratio = (cell.strip() for cell in text.split("|"))
        ratios = [float(number) for number in re.findall(r"[\d.]+", ratio)]
        colour = "tab:blue" if path == "a matrix" else "tab:orange"
        axes.plot([min(ratios), max(ratios)], [place] * 2, "o-", color=colour, lw=5)
        labels.append(f"{problem} ({path})".replace("`", ""))
    axes.axvline(1, color="black", lw=1)
    axes.set(
        xscale="log",
        xlabel="speed-up over the usual solver",
        ylim=(len(lines) - 0.5, -0.5),
    )
    axes.set_yticks(range(len(lines)), labels)
    ticks = [0.2, 0.5, 1, 2, 5, 10, 20, 50]
    axes.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
    axes.minorticks_off()
    axes.grid(axis="x", alpha=0.3)
    figure.savefig(ROOT / "docs" / "figures" / "speed.png", dpi=110)
