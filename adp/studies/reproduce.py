"""The paper's tables and figures, and its erratum's experiment, computed afresh."""

from __future__ import annotations

from operator import attrgetter
from typing import Unpack

from adp.markets.policies.family import Family
from adp.runtime import clock
from adp.runtime.settings import RESUMING, RUN, WORKERS, Settings, open_run, takes
from adp.studies.losses import uncapped
from adp.studies.paper_links import bundled, link_cells
from adp.studies.paper_matching import erratum_cells, matching_cells
from adp.studies.reproduce_result import ReproduceResult
from adp.studies.runner import run_cells
from adp.studies.scale import scaling
from adp.studies.sweep import sweeping

_FIGURE_9_ETAS = (10, 100, 1000, 10_000)
_ALPHAS = (0, 1 / 6, 1 / 3, 1 / 2)
_BETAS = (1 / 2, 7 / 12, 2 / 3, 3 / 4, 5 / 6)
_SWEEP_ETAS = (100, 1000, 10_000, 100_000)
# At this cost, waiting and pricing lose similar amounts, so the limiting slopes show at these η.
_SWEEP_HOLDING_COST = 1.0


@takes("solver", "solver_option", *WORKERS, *RESUMING, *RUN)
def reproduce(**settings: Unpack[Settings]) -> ReproduceResult:
    """Compute the paper's tables and figures afresh, with its erratum's experiment.

    Args:

    Returns:
        A `ReproduceResult` with Tables 1 and 2, Figures 4 to 9, the erratum, Theorem 3's floor and
        the matching rules, beside the printed values.

    Example:
        >>> import adp
        >>> adp.reproduce(time_limit=0.01).status  # Without a limit, it runs to the end.
        'time_limit'
    """
    with open_run(settings, "reproduce") as job:
        started = clock.now()
        job.progress.say("Tables 1 and 2, and Figures 4 to 8")
        links = run_cells(link_cells(), job)
        job.progress.say("Figure 9")
        growth = scaling(uncapped(bundled("link-power")), _FIGURE_9_ETAS, job)
        job.progress.say("The erratum's experiment")
        erratum = sorted(run_cells(erratum_cells(job), job), key=attrgetter("series", "eta"))
        job.progress.say("Two-price policies over α and β")
        link = uncapped(bundled("link-linear")).changed(holding_cost=_SWEEP_HOLDING_COST)
        swept = sweeping(link, Family(_step, _step), _ALPHAS, _BETAS, _SWEEP_ETAS, job)
        job.progress.say("Matching rules at the fluid prices")
        matching = run_cells(matching_cells(job), job)
        seconds = clock.now() - started
        return ReproduceResult(links, growth, erratum, swept, matching, seconds=seconds)


def _step(queue: float) -> float:
    """Proposition 4's two-price policy (14): above the threshold η^α, the rate drops by η^β."""
    return -1.0 if queue > 1 else 0.0
