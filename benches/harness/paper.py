"""Draws the paper's figures, and prints the numbers behind them."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from .experiments import (
    History,
    drifting_families,
    history,
    matvecs_by_family,
    plus_identity,
    qcd_matrix,
    random_family,
)
from .sequences import transport
from .table import print_table

# How far right of zero the QCD spectrum starts. With the paper's matrix, these subtract 0.65 and 0.6984.
MODERATE_GAP = 0.04846119
NARROW_GAP = 0.00006119

PRINTED = "U = (A + σI)V̂g, as in the paper"
DEFAULT = "U = V̂g"
EXTRACTIONS = {PRINTED: "extraction=harmonic_image", DEFAULT: "extraction=harmonic"}

STYLE = {
    "font.size": 10,
    "axes.titlesize": 10,
    "figure.titlesize": 11,
    "legend.fontsize": 9,
    "legend.frameon": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "0.92",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "lines.markersize": 6,
    "lines.markerfacecolor": "none",
    "lines.linewidth": 1.2,
}
# Colours that stay apart for colour-blind readers. The first is always the method without recycling.
LINES = (("0.45", "o"), ("#E69F00", "s"), ("#0072B2", "^"), ("#009E73", "x"))

Curves = dict[str, History]


def _figure(title: str, panels: int) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(8.4 if panels > 1 else 6.4, 3.7), layout="constrained")
    figure.suptitle(title)
    return figure, list(
        figure.subplots(1, panels, sharex=True, sharey=True, squeeze=False)[0]
    )


def _convergence(
    title: str, panels: dict[str, Curves], by_matvecs: bool = False
) -> Figure:
    figure, all_axes = _figure(title, len(panels))
    rows = []
    for axes, (panel, curves) in zip(all_axes, panels.items(), strict=True):
        for (colour, marker), (label, curve) in zip(
            LINES, curves.items(), strict=False
        ):
            cycles = len(curve.norms) - 1
            across = curve.matvecs if by_matvecs else range(cycles + 1)
            axes.semilogy(
                across,
                curve.norms,
                color=colour,
                marker=marker,
                markevery=1 + cycles // 12,
                label=label,
            )
            rows.append(
                [
                    f"{panel}: {label}" if panel else label,
                    str(cycles),
                    f"{curve.matvecs[-1]:,}",
                    f"{curve.norms[-1]:.1e}",
                ]
            )
        axes.set(
            title=panel,
            xlabel="matvecs" if by_matvecs else "cycle",
        )
        axes.xaxis.set_major_locator(MaxNLocator(7, integer=True, steps=[1, 2, 5]))
    all_axes[0].set_ylabel("‖R‖ / ‖B‖")
    all_axes[-1].legend(loc="upper right")
    print_table(title, ["curve", "cycles", "matvecs", "last ‖R‖ / ‖B‖"], rows)
    return figure


def growing_space(
    matrix: Any, method: str, steps: int, shifts: Sequence[float], sizes: Sequence[int]
) -> Figure:
    """A solve that starts with the space of an earlier one, for several sizes of that space."""
    earlier, family = (random_family(matrix, shifts, seed) for seed in (1, 2))
    cycle = f"method={method} cycle_length={steps}"
    plain = history(family, f"{cycle} recycle_dim=0")
    panels = {}
    for form, extraction in EXTRACTIONS.items():
        curves = panels[form] = {f"sb{method.upper()}": plain}
        for k in sizes:
            options = f"{cycle} recycle_dim={k} {extraction}"
            curves[f"k = {k}"] = history(
                family, options, history(earlier, options).space
            )
    return _convergence(f"Unprojected rsb{method.upper()} on QCD, j = {steps}", panels)


def projected_or_not(
    name: str, matrix: Any, steps: int, shifts: Sequence[float], k: int
) -> Figure:
    """Every method starts with the same space, and renews it in its own way."""
    earlier, family = (random_family(matrix, shifts, seed) for seed in (1, 2))
    sizes = f"cycle_length={steps} recycle_dim={k}"
    space = history(earlier, f"method=gmres {sizes} {EXTRACTIONS[DEFAULT]}").space
    curves = {
        "sbGMRES": history(family, f"method=gmres cycle_length={steps} recycle_dim=0")
    }
    for form, extraction in EXTRACTIONS.items():
        curves[f"unprojected, {form}"] = history(
            family, f"method=gmres {sizes} {extraction}", space
        )
    curves["projected"] = history(
        family, f"method=projected_gmres {sizes} {EXTRACTIONS[DEFAULT]}", space
    )
    return _convergence(
        f"Projected and unprojected rsbGMRES on {name}, j = {steps}, k = {k}",
        {"": curves},
    )


def extraction_forms(matrix: Any) -> Figure:
    first, second = (random_family(matrix, (0, 0.01, 0.02), seed) for seed in (1, 2))
    settings = {"sbGMRES": "recycle_dim=0"}
    settings |= {
        form: f"recycle_dim=20 {extraction}" for form, extraction in EXTRACTIONS.items()
    }
    cold: Curves = {}
    warm: Curves = {}
    for label, setting in settings.items():
        options = f"method=gmres cycle_length=20 {setting}"
        cold[label] = history(first, options)
        warm[label] = history(second, options, cold[label].space)
    title = "The two extractions on QCD, j = 20, k = 20"
    return _convergence(
        title, {"first solve": cold, "second solve": warm}, by_matvecs=True
    )


def drifting_sequence(matrix: Any) -> Figure:
    families = list(drifting_families(matrix, 5))
    cycle = "method=gmres cycle_length=15"
    settings = {"sbGMRES": f"{cycle} recycle_dim=0"}
    settings |= {
        form: f"{cycle} recycle_dim=5 {extraction}"
        for form, extraction in EXTRACTIONS.items()
    }
    settings["method=auto"] = ""
    counts = {
        label: matvecs_by_family(families, options)
        for label, options in settings.items()
    }

    title = "Unprojected rsbGMRES on a drifting QCD sequence, j = 15, k = 5"
    figure, (axes,) = _figure(title, 1)
    numbers = range(1, len(families) + 1)
    for (colour, marker), (label, matvecs) in zip(LINES, counts.items(), strict=True):
        axes.plot(numbers, matvecs, color=colour, marker=marker, label=label)
    axes.set(xlabel="family", ylabel="matvecs", xticks=numbers, ylim=(0, None))
    axes.legend(loc="lower left", ncols=2)
    rows = (
        [label, *(f"{count:,}" for count in (*each, sum(each)))]
        for label, each in counts.items()
    )
    print_table(title, ["matvecs of family", *map(str, numbers), "all"], rows)
    return figure


def draw_all(matrix_file: Path | None, folder: Path) -> None:
    critical = qcd_matrix(matrix_file)
    moderate = plus_identity(critical, MODERATE_GAP)
    # The paper's leftmost eigenvalues are far off the real axis. The gallery's are
    # not, so the narrow gap would make the matrix nearly singular.
    hard = plus_identity(critical, NARROW_GAP) if matrix_file else moderate
    folder.mkdir(parents=True, exist_ok=True)
    with matplotlib.style.context(STYLE):
        figures = {
            "fom": growing_space(moderate, "fom", 10, (0, 1, 2, 3, 4), (2, 5, 10)),
            "gmres": growing_space(moderate, "gmres", 20, (0, 0.01, 0.02), (5, 10, 20)),
            "sequence": drifting_sequence(hard),
            "projection-qcd": projected_or_not(
                "QCD", moderate, 30, (0, 0.01, 0.02), 10
            ),
            "projection-poisson": projected_or_not(
                "Poisson", transport(80), 50, (0, 1, 2), 20
            ),
            "extraction": extraction_forms(hard),
        }
        for name, figure in figures.items():
            figure.savefig(
                folder / f"{name}.png",
                dpi=100,
                metadata={"Software": None},
                pil_kwargs={"optimize": True},
            )
