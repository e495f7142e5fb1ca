"""Times the solvers in turns, so that a drift in the machine's speed affects them equally."""

import statistics
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from .drivers import LONGEST_RUN, RTOL, Finished, Outcome, Solver, run_driver
from .environment import progress

# Rounds stop once they have taken this many seconds.
ROUNDS_BUDGET = 60.0
# A turn repeats a short solve within one process, for up to this many seconds.
TURN = 0.5


@dataclass
class Contender:
    solver: Solver
    workload: Path
    # The tolerance that it must be given to meet RTOL.
    rtol: float
    outcome: Outcome
    # The time of each of its turns.
    turns: list[float]


def enter(solver: Solver, workload: Path, limit: float = LONGEST_RUN) -> Contender:
    """Makes a trial run, which measures everything but the final time."""
    progress(f"{workload.stem}: {solver.label}")
    rtol = RTOL
    setting = f"verbose=1 {solver.setting}" if solver.is_ours else solver.setting
    trial = run_driver(replace(solver, setting=setting), workload, limit=limit)
    # A peer stops on its recurrence's residual. If the true one just misses, it may aim lower.
    for _ in range(0 if solver.is_ours else 3):
        if isinstance(trial, Finished) and RTOL < trial.residual < 30 * RTOL:
            rtol *= 0.9 * RTOL / trial.residual
            trial = run_driver(solver, workload, rtol=rtol, limit=limit)
    return Contender(solver, workload, rtol, trial, [])


def _take_turn(contender: Contender, repeats: int) -> None:
    before = contender.outcome
    if not isinstance(before, Finished):
        return
    run = run_driver(contender.solver, contender.workload, repeats, contender.rtol)
    if isinstance(run, Finished):
        contender.turns.append(run.seconds)
        run = replace(
            before,
            seconds=statistics.median(contender.turns),
            residual=max(before.residual, run.residual),
        )
    contender.outcome = run


def alternate(contenders: Sequence[Contender], rounds: int) -> None:
    """Gives each contender up to `rounds` turns, and records their median time in its outcome."""
    trials = []
    for each in contenders:
        if isinstance(each.outcome, Finished):
            trials.append(each.outcome.seconds)
            # A long trial is too costly to discard, and its cold start does not matter.
            if each.outcome.seconds > 10 * TURN:
                each.turns.append(each.outcome.seconds)
    # All solvers repeat equally often, since a repeated solve finds the caches warm.
    repeats = min(5, max(1, int(TURN / max(trials, default=TURN))))
    for index in range(min(rounds, 1 + int(ROUNDS_BUDGET / max(sum(trials), TURN)))):
        for each in contenders if index % 2 else reversed(contenders):
            if len(each.turns) < rounds:
                _take_turn(each, repeats)


def time_ratio(first: Contender, second: Contender) -> float:
    """The median, over the rounds, of the first's time over the second's."""
    pairs = zip(reversed(first.turns), reversed(second.turns), strict=False)
    return statistics.median(one / other for one, other in pairs)
