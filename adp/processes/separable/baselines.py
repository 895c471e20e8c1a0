"""The usual ways to sell a stock before a deadline."""

from __future__ import annotations

from functools import partial

import numpy as np

from adp.core.evaluation import TUNING
from adp.core.problem import Baseline
from adp.models.dynamics.process import Process
from adp.processes.episodes import simulate_episodes
from adp.processes.policy import ProcessPolicy
from adp.processes.rule import SeparableRule
from adp.runtime.job import Job

#: How often the fluid LP is solved, at even intervals. The literature compares with this number.
_SOLVES = 5
#: The runs, on common random numbers, that settle what to do with ties.
_TIE_RUNS = 32


def sells_stock(process: Process) -> bool:
    """Whether there is a deadline, and a sale from the starting stock that can be refused."""
    is_sale = [
        not event.is_forced and (jump.reward > 0 or event.side > 0) for event, jump in process.jumps
    ]
    from_stock = process.windows[0] @ process.start > 0
    return bool(process.horizon and (from_stock & is_sale).any())


def only_sells(process: Process) -> bool:
    """Whether it `sells_stock`, and all else that the controller decides also pays at once."""
    pays = (e.is_forced or jump.reward > 0 or e.side > 0 for e, jump in process.jumps)
    return sells_stock(process) and not process.resources and all(pays)


def sales_baselines(process: Process) -> dict[str, Baseline]:
    """Those that make sense for the process, by name."""
    found = {}
    if only_sells(process):
        found["first-come"] = Baseline("first come, first served", partial(_first_come, process))
    if sells_stock(process):
        words = "the fluid LP's bid prices"
        found["fluid-bid-prices"] = Baseline(words, partial(_fluid_bid_prices, process))
    return found


def _first_come(process: Process, job: Job) -> ProcessPolicy:
    """With no value on any unit, every sale is made. A price is the best for the moment."""
    queues = len(process.queues)
    rule = SeparableRule(np.zeros(1), np.arange(queues + 1), np.zeros((1, queues)))
    return ProcessPolicy(process, rule, "first-come")


def _fluid_bid_prices(process: Process, job: Job) -> ProcessPolicy:
    """A fare that equals its bid prices is accepted or refused, whichever earns more."""
    from adp.processes.separable.fluid import ResolvingRule
    from adp.processes.separable.tables import rough_rule

    times = np.linspace(0, process.horizon or 0, _SOLVES, endpoint=False)
    times = np.unique(np.floor(times) if process.clock == "steps" else times)
    critic = rough_rule(process, job.share(0.5))

    def profit(rule: ResolvingRule) -> float:
        return simulate_episodes(process, rule, job, TUNING, _TIE_RUNS, critic).profit

    rule = max((ResolvingRule(times, accepts, critic) for accepts in (True, False)), key=profit)
    settings = {"solves": len(times), "ties": "accepted" if rule.accepts_ties else "refused"}
    return ProcessPolicy(process, rule, "fluid-bid-prices", settings)
