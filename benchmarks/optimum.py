"""The exact optimum, beside general MDP solvers on a grid of prices.

A peer is timed on its solve alone, and its policy is then evaluated exactly. Our time is all of
`adp.exact`, from the market to the policy and its bracket.
"""

from __future__ import annotations

import itertools
import time
from dataclasses import dataclass, replace

import mdpsolver
import numpy as np
from comparison import Comparison, faster, time_in_turns
from mdptoolbox.mdp import RelativeValueIteration
from scipy.sparse import csr_matrix

import adp
from adp.core.chains.solving import Chain
from adp.models.arrays import Floats, Ints
from adp.models.dynamics.states import all_states

#: The peers' tolerance on the profit. Ours is about 1e-9.
TOLERANCE = 1e-5
#: With this cap, five prices a type take mdpsolver about 3 GB, and six would take twice that.
NETWORK_CAP = 8
NETWORK_PRICES = 5


@dataclass(frozen=True)
class Grid:
    """A uniformised MDP. An action is a match or none, and then a row of `rates`."""

    rates: Floats
    #: For each state, the states that are left after no match, or after one on each usable link.
    options: list[list[int]]
    #: By state after the match: where each arrival leads, and the reward rate of each row.
    targets: Ints
    rewards: Floats
    empty: int

    @classmethod
    def of(cls, market: adp.Market, levels: list[Floats]) -> Grid:
        assert market.queue_cap
        states = all_states(market, market.queue_cap)
        rates = np.array([*itertools.product(*levels)])
        numbers = np.arange(len(states.queues))
        is_open = states.queues < states.cap
        usable = states.queues[:, states.ends].all(axis=2)
        steps = states.strides[states.ends]
        options = [[n, *(n - steps[usable[n]].sum(axis=1)).tolist()] for n in numbers.tolist()]
        if len(states.ends):
            options[-1].pop(0)  # Nothing arrives where every queue is full.
        rewards = is_open @ market.curves.revenue(rates).T
        rewards -= (states.queues @ market.holding_costs)[:, None]
        targets = numbers[:, None] + is_open * states.strides
        return cls(rates, options, np.column_stack([targets, numbers]), rewards, states.empty)

    @property
    def chances(self) -> Floats:
        """For each row of rates, the chance of each arrival and then of none."""
        shares = self.rates / (1.001 * self.rates.sum(axis=1).max())
        return np.column_stack([shares, 1 - shares.sum(axis=1)])

    def profit(self, actions: list[int]) -> float:
        choices, rows = np.divmod(actions, len(self.rates))
        left = [options[choice] for options, choice in zip(self.options, choices, strict=True)]
        chain = Chain(self.chances[rows], self.targets[left], self.empty)
        return float(chain.distribution() @ self.rewards[left, rows])


def by_mdpsolver(grid: Grid, algorithms: tuple[str, ...]) -> tuple[float, float]:
    """The seconds and the profit of the quickest of these algorithms."""
    chances = grid.chances.tolist()
    targets = grid.targets.tolist()
    rewards = grid.rewards.tolist()
    runs = []
    for algorithm in algorithms:
        model = mdpsolver.model()
        model.mdp(
            rewards=[[r for left in options for r in rewards[left]] for options in grid.options],
            tranMatProbs=[chances * len(options) for options in grid.options],
            tranMatColumns=[
                [targets[left] for left in options for _ in chances] for options in grid.options
            ],
        )
        model.solve(algorithm=algorithm, tolerance=TOLERANCE, criterion="average")
        runs.append((model.getRuntime() / 1000, grid.profit(model.getPolicy())))
    return min(runs)


def by_pymdptoolbox(grid: Grid) -> tuple[float, float]:
    size = len(grid.targets)
    origins = np.repeat(np.arange(size), grid.targets.shape[1])
    matrices = [
        csr_matrix((np.tile(row, size), (origins, grid.targets.ravel()))) for row in grid.chances
    ]
    iteration = RelativeValueIteration(matrices, grid.rewards, TOLERANCE, max_iter=10**6)
    started = time.perf_counter()
    iteration.run()
    return time.perf_counter() - started, grid.profit(list(iteration.policy))


def compare(
    work: str, target: float, market: adp.Market, **peers: tuple[float, float]
) -> list[Comparison]:
    (ours,) = time_in_turns(lambda: adp.exact(market), repeats=20)
    bound = ours.answer.upper_bound
    found = []
    for name, (seconds, profit) in peers.items():
        assert 0.9 * bound < profit < ours.answer.profit <= bound
        short = bound - ours.answer.profit
        note = f"short of the bound by {short:.0e}, {name} by {bound - profit:.0e}"
        found.append(replace(faster(target, work, name, ours.seconds, seconds), note=note))
    return found


def n_network() -> adp.Market:
    return adp.Market(
        [adp.Type("both", adp.Linear(0, 1, 4)), adp.Type("one", adp.Linear(0, 2.5, 4))],
        [adp.Type("first", adp.Linear(6, -3, 2)), adp.Type("second", adp.Linear(6, -1.2, 4))],
        [adp.Link("both", "first"), adp.Link("both", "second"), adp.Link("one", "second")],
        holding_cost=0.1,
        queue_cap=NETWORK_CAP,
    )


def measure() -> list[Comparison]:
    link = adp.load_market("link-linear")
    network = n_network()
    fine = Grid.of(link, [np.linspace(0, top, 41) for top in link.max_rates])
    # So few prices are placed where they do most good: around the fluid rates.
    shares = np.linspace(0.6, 1.4, NETWORK_PRICES)
    coarse = Grid.of(network, [rate * shares for rate in adp.fluid(network).rates])
    on_link = {
        "mdpsolver": by_mdpsolver(fine, ("mpi", "pi")),
        "pymdptoolbox": by_pymdptoolbox(fine),
    }
    return [
        *compare("Optimum of link-linear", 100, link, **on_link),
        *compare("Optimum of an N network", 20, network, mdpsolver=by_mdpsolver(coarse, ("mpi",))),
    ]
