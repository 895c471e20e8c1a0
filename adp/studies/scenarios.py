"""How a market's answer moves with the guesses, and what its policy loses if they are wrong."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Unpack

from adp.core.estimates import plain
from adp.core.evaluation import Trial
from adp.errors import InputError
from adp.files.stored.market import market_data
from adp.markets.goals.goals import Goals
from adp.markets.methods.effort import effort
from adp.markets.opening import MarketLike, market_problem, open_market
from adp.markets.results.gain import Amount, revenue_less_pay
from adp.markets.results.today import TodaysModel
from adp.markets.simulator.outcome import MarketEvaluation
from adp.models.market.market import Market
from adp.runtime import clock
from adp.runtime.job import Job
from adp.runtime.settings import CHANGES, RESUMING, RUN, WORKERS, Settings, open_run, takes
from adp.studies.runner import Cell, run_cells
from adp.studies.scenario_record import Figures, Scenario
from adp.studies.scenario_result import ScenariosResult
from adp.studies.scenario_variants import VOLUMES, Vary, combinations, variant

#: A scenario's share of its time for running the base policy, and then for today's prices.
_SHARE_TO_RUN = 0.15


@takes(*CHANGES, "solver", "solver_option", *WORKERS, *RESUMING, *RUN)
def scenarios(
    market: MarketLike,
    vary: Vary,
    *,
    min_matches: float | str | None = None,
    max_wait: float | None = None,
    objective: str | None = None,
    price_multiples: Sequence[float] | None = None,
    reprice_every: float | None = None,
    **settings: Unpack[Settings],
) -> ScenariosResult:
    """Solve a market and each variant of it, and run the market's own policy in each variant.

    That policy, the base policy, posts the prices that it would have posted, and the variant's
    curves decide who comes.

    Args:
        market: A `Market`, the path of a market file, or the name of a bundled example.
        vary: The values of each key, such as {"demand_elasticity": [-1.5, -3]}, or texts such as
            "demand=0.8,1.2". Every combination is a scenario. A key is "demand_elasticity" or
            "supply_elasticity"; "demand" or "supply", a factor on the volumes; or a market's cost,
            patience, cap, goal or restriction on prices.
        min_matches: The least rate of matches in every variant, as in `solve`.
        max_wait: The longest mean wait of customers, likewise.
        objective: "profit" or "welfare".
        price_multiples: The only prices that may be posted, as multiples of today's.
        reprice_every: The time between changes of price.

    Returns:
        A `ScenariosResult`, with one of its `rows` for each scenario.

    Example:
        >>> import adp
        >>> row, = adp.scenarios("link-linear", {"demand": [1.2]}).rows
        >>> row["profit"] > row["base_policy_profit"]
        True
    """
    keys = {
        "min_matches": min_matches,
        "max_wait": max_wait,
        "objective": objective,
        "price_multiples": price_multiples,
        "reprice_every": reprice_every,
    }
    given = {key: value for key, value in keys.items() if value is not None}
    base = open_market(market, settings).changed(**given)
    variants = [(one, variant(base, one)) for one in combinations(vary)]
    limit = settings["time_limit"]
    with open_run(settings, "scenarios", market_data(base)) as job:
        started = clock.now()
        share = 1 / (1 + len(variants))
        job = replace(job, effort=effort(len(base.types), limit and limit * share))
        job.progress.say("Solving the market as it was given")
        trial = market_problem(base).best_trial(job.share(share))
        # A time limit may leave another base policy, whose figures a checkpoint must not supply.
        inputs = plain(trial.evaluation.profit)
        cells = [
            Cell(Scenario(settings=one), partial(_scenario, base, trial, varied), inputs)
            for one, varied in [({}, base), *variants]
        ]
        first, *others = run_cells(cells, job, timed=limit is not None)
        return ScenariosResult(base, first, others, seconds=clock.now() - started)


def _scenario(base: Market, trial: Trial, market: Market, blank: Scenario, job: Job) -> Scenario:
    # A policy brings its own cap, and is judged by its own objective.
    actual = market.changed(queue_cap=base.queue_cap, objective=base.objective)
    is_base = market == base
    if is_base:
        kept = trial.evaluation
    else:
        problem = market_problem(actual.without_goals).prepare(job)
        kept = problem.evaluate(trial.policy, job.share(_SHARE_TO_RUN))
    record = replace(blank, base_policy=_figures(market, kept))
    if today := _today(market, job.share(_SHARE_TO_RUN)):
        # Other volumes are another time than the log's, and cannot be held to it.
        is_comparable = not any(blank.settings.get(key, 1) != 1 for key in VOLUMES)
        mismatches = today.mismatches if is_comparable else []
        record = replace(record, today=_figures(market, today.evaluation), mismatches=mismatches)
    try:
        best = kept if is_base else market_problem(market).best_trial(job).evaluation
    except InputError as error:  # Its goals are out of reach, which is an answer too.
        return replace(record, warnings=[str(error)])
    notes = [] if best.status == "ok" and best.meets_goals else best.warnings
    return replace(
        record,
        best=_figures(market, best),
        status=job.deadline.status or "converged",
        warnings=notes,
    )


def _today(market: Market, job: Job) -> TodaysModel | None:
    problem = market_problem(market.without_goals).prepare(job)
    trial = problem.try_baseline(problem.baselines()["today"], job)
    return TodaysModel(market, trial.evaluation) if trial else None


def _figures(market: Market, run: MarketEvaluation) -> Figures:
    """A policy's figures as plain data. One whose queues did not settle has none."""
    amounts = {
        "profit": Amount(run.profit, run.profit_error),
        "cash_profit": Amount(run.cash_profit, run.cash_profit_error),
        "revenue": Amount.of(run.cash.revenue),
        "revenue_less_pay": revenue_less_pay(run),
        "matches": Amount.of(run.matches),
        "mean_wait": Amount.of(run.mean_wait),
    }
    if run.cash_welfare:
        amounts["welfare"] = Amount.of(run.cash_welfare)
    figures: dict[str, Any] = {"meets_goals": all(goal.met for goal in Goals(market).rows(run))}
    for name, (value, error) in amounts.items():
        figures |= {name: plain(value), f"{name}_error": plain(error)}
    return figures if run.settled else dict.fromkeys(figures)
