"""Slow, plain methods that share no code with the product's, to check it against."""

import itertools
import math
import random

import numpy as np
from scipy.optimize import linprog

_STEP = 1 / 240


def revenues(kind, side):
    """R at each step of rate, for a linear curve, from the type's keys alone."""
    rates = np.arange(round(kind.curve.max_rate / _STEP) + 1) * _STEP
    asked = kind.curve.intercept + kind.curve.slope * rates
    posted = np.clip(asked, *kind.price_limits)
    return (side * rates * posted)[side * (asked - posted) > -1e-12]


def fluid_value(market):
    """By an LP over steps of rate: exact if the optimal rates are whole steps, else lower."""
    pieces = [np.diff(revenues(*pair)) for pair in zip(market.types, market.sides, strict=True)]
    types = np.arange(len(pieces))[:, None]
    owners = np.repeat(types, list(map(len, pieces)))
    carried = (market.graph.servers == types) | (market.graph.customers == types)
    found = linprog(
        np.append(-np.concatenate(pieces) / _STEP, market.match_costs),
        A_eq=np.hstack([-1.0 * (owners == types), carried]),
        b_eq=np.zeros(len(types)),
        bounds=[(0, _STEP)] * len(owners) + [(0, None)] * len(market.links),
    )
    return -found.fun


def optimum(market, undone_prices):
    """The best profit of a capped market of linear curves, by value iteration in money."""
    size, cap = len(market.types), market.queue_cap
    states = np.array(list(itertools.product(range(cap + 1), repeat=size)))
    numbers, strides = np.arange(len(states)), (cap + 1) ** np.arange(size)[::-1]
    curves = [revenues(*pair) for pair in zip(market.types, market.sides, strict=True)]
    charges = market.sides * undone_prices + market.abandonment_costs
    uniform = 1.1 * (_STEP * sum(map(len, curves)) + cap * market.leaving_rates.sum())
    values = change = np.zeros(len(states))
    for _ in range(20_000):
        gains = -states @ market.holding_costs
        for k, curve in enumerate(curves):
            is_open = states[:, k] < cap
            worths = values[numbers + strides[k] * is_open] - values
            best = np.searchsorted(-np.diff(curve) / _STEP, worths) * is_open
            gains += curve[best] + best * _STEP * worths
            fall = values[numbers - strides[k] * (states[:, k] > 0)] - values
            gains += market.leaving_rates[k] * states[:, k] * (fall - charges[k])
        after = values + gains / uniform
        for _ in range(cap * size):
            for ends, cost in zip(market.graph.ends, market.match_costs, strict=True):
                can = numbers[states[:, ends].all(axis=1)]
                after[can] = np.maximum(after[can], after[can - strides[ends].sum()] - cost)
        before, change, values = change, (after - values) * uniform, after - after[0]
        if np.abs(change - before).max() < 1e-9:
            return change[0]
    raise AssertionError("value iteration did not converge")


def summed_profit(policy):
    """The model's profit, from the chain that `prices`, `admissions` and `match` make."""
    market, size = policy.market, len(policy.market.types)
    costs = dict(zip(map(tuple, market.graph.ends.tolist()), market.match_costs, strict=True))
    charges = market.sides * policy.fluid.undone_prices + market.abandonment_costs
    states, numbers, jumps, money = [(0,) * size], {(0,) * size: 0}, [], []
    for origin, state in enumerate(states):
        prices = policy.prices(state)
        assert not ((prices < market.min_prices) | (prices > market.max_prices)).any()
        arriving = market.curves.rate_at(prices) * policy.admissions(state)
        leaving = market.leaving_rates * state
        takings = np.nansum(market.sides * arriving * prices)
        money.append(takings - state @ market.holding_costs - np.nansum(leaving * charges))
        for step, rates in ((1, arriving), (-1, leaving)):
            for k in np.flatnonzero(rates):
                after = np.array(state) + step * (np.arange(size) == k)
                for pair in policy.match(after, k if step > 0 else None):
                    after[list(pair)] -= 1
                    money[-1] -= rates[k] * costs[pair]
                if numbers.setdefault(tuple(after), len(states)) == len(states):
                    states.append(tuple(after))
                jumps.append((origin, numbers[tuple(after)], rates[k]))
    generator = np.zeros((len(states),) * 2)
    for origin, target, rate in jumps:
        generator[origin, target] += rate
        generator[origin, origin] -= rate
    generator[:, 0] = 1
    return np.linalg.solve(generator.T, np.eye(len(states))[0]) @ money


def simulated_cash(policy, events, seed):
    """Cash for each unit of time over one run, first come first served, own quotes undone."""
    market, chance, known = policy.market, random.Random(seed), {}
    size, lines = len(market.types), [[] for _ in market.types]
    costs = dict(zip(map(tuple, market.graph.ends.tolist()), market.match_costs, strict=True))
    cash = time = 0.0

    def ask(*key):
        if key not in known:
            state, *arrival = key
            known[key] = policy.match(state, *arrival) if arrival else offers(state)
        return known[key]

    def offers(state):
        prices = policy.prices(state)
        arriving = market.curves.rate_at(prices) * policy.admissions(state)
        rates = np.cumsum([*arriving, *(market.leaving_rates * state)]).tolist()
        return (market.sides * prices).tolist(), rates, float(state @ market.holding_costs)

    for _ in range(events):
        quotes, rates, holding = ask(tuple(map(len, lines)))
        time += 1 / rates[-1]
        cash -= holding / rates[-1]
        leaves, k = divmod(chance.choices(range(2 * size), cum_weights=rates)[0], size)
        if leaves:
            lines[k].pop(math.floor(chance.random() * len(lines[k])))
            cash -= market.abandonment_costs[k]
        else:
            lines[k].append(quotes[k])
        for pair in ask(tuple(map(len, lines)), None if leaves else k):
            cash += sum(lines[end].pop(0) for end in pair) - costs[pair]
    return cash / time
