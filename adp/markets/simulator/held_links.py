"""Exact evaluation of prices that are held for an interval, where each link runs by itself."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_array

from adp.core.chains.solving import Chain
from adp.markets.exact.held_link import MOST_WORK, HeldLink, link_queues
from adp.markets.policies.policy import Part, Policy
from adp.markets.policies.rules.rule import Rule
from adp.markets.policies.rules.tabular import ByStateRule
from adp.markets.simulator.averages import Averages, Offers, convolved
from adp.models.arrays import Floats, Ints
from adp.models.market.graph import groups, sums_by

_MOST_LINKS = 40
#: Queues are cut off at a wall, which moves out until they stand there for a negligible share of
#: the time.
_FIRST_WALL = 32
_NEGLIGIBLE = 1e-9


def held_averages(rule: Rule) -> Averages | None:
    """The rule's long-run averages; None unless it matches at once, on a few short links."""
    fluid = rule.fluid
    market = rule.fluid.market
    blocks = [types for types in groups(rule.blocks) if rule.ceilings[types].any()]
    matches_at_once = rule.is_greedy or (isinstance(rule, ByStateRule) and market.is_link)
    if not matches_at_once or len(blocks) > _MOST_LINKS or {*map(len, blocks)} != {2}:
        return None
    revenue_losses = fluid.values.copy()
    queues = np.zeros(len(market.types))
    flows = np.zeros(len(market.links))
    waiting = [np.ones(1), np.ones(1)]
    offers = []
    for types in blocks:
        if (solved := _solve_link(rule, types)) is None:
            return None
        link, shares = solved
        revenue_losses[types] = np.einsum("ps,psk->k", shares, link.revenue_losses())
        queues[types] = shares.sum(axis=0) @ link.queues
        offers.append(_offers(link, shares))
        admitted = offers[-1].shares @ offers[-1].rates
        matched = admitted - (market.leaving_rates * queues)[types]
        flows[market.graph.links_among(types)] = max(matched.mean(), 0.0)
        for side in range(2):
            lengths = sums_by(link.queues[:, side], shares.sum(axis=0))
            waiting[side] = convolved(waiting[side], lengths)
    surges = np.where(market.leaving_rates > 0, np.nan, 0.0)
    both = (waiting[0], waiting[1])
    return Averages(revenue_losses, queues, 0 * queues, flows, surges, both, tuple(offers))


def _solve_link(rule: Rule, types: Ints) -> tuple[HeldLink, Floats] | None:
    """The link, and the share of time by the state at the last post and the state now."""
    market = rule.fluid.market
    policy = Policy(rule.fluid, (Part(np.arange(len(market.types)), rule),), rule.kind)
    wall = _FIRST_WALL
    while True:
        cap = min(wall, market.queue_cap or wall)
        states = np.zeros((2 * cap + 1, len(market.types)), np.int64)
        states[:, types] = link_queues(cap)
        link = HeldLink(rule.fluid, types, cap, policy.rates(states)[:, types])
        if link.work > MOST_WORK:
            return None
        at_post, on_average = link.laws()
        np.fill_diagonal(at_post, 0.0)
        shares = Chain.from_matrix(csr_array(at_post), cap).distribution()[:, None] * on_average
        if cap == market.queue_cap or shares[:, [0, -1]].sum() <= _NEGLIGIBLE:
            return link, shares
        wall += wall // 2


def _offers(link: HeldLink, shares: Floats) -> Offers:
    """What is posted, while the servers stand at the cap, neither does, and the customers do."""
    rates = np.vstack([link.pairs * is_open for is_open in ([0, 1], [1, 1], [1, 0])])
    times = np.concatenate([shares[:, 0], shares[:, 1:-1].sum(axis=1), shares[:, -1]])
    return Offers(link.types, rates, times)
