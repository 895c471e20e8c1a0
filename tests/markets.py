"""Markets that tests build: by hand, from the shared folder, or at random."""

import json
from dataclasses import replace
from functools import cache

import numpy as np
from support import shared

import adp
from adp import Exponential, Formula, Linear, Link, Logit, Market, Power, Type

NETWORKS = ("n-pooled", "n-split", "n-redundant", "n-tight", "n-costs")
LINKS = ("link-linear", "link-power")
HOLDING_COSTS = ("0.01", "0.02", "0.05", "0.1", "0.2", "0.5")


@cache
def reference():
    return json.loads(shared("reference.json").read_text())


@cache
def shared_market(name, **changes):
    return adp.load_market(shared(f"markets/{name}.toml")).changed(**changes)


def ring(zones, holding_cost=0.08, queue_cap=None):
    """Each zone serves itself and its two neighbours."""
    return Market(
        [Type(f"z{n}", Linear(0, 1.2, 6)) for n in range(zones)],
        [Type(f"z{n}", Linear(6, -1, 6)) for n in range(zones)],
        [Link(f"z{n}", f"z{(n + step) % zones}") for n in range(zones) for step in (-1, 0, 1)],
        holding_cost,
        queue_cap,
    )


def random_curve(random, side, money=1.0, time=1.0, kinds=5):
    """A curve of any kind. `money` and `time` change the units in which it is stated."""
    size, level, bend = random.uniform(0.5, 2, 3).tolist()
    kind, size = random.integers(kinds), size * time
    if side > 0:
        level *= 4 * money
        return [
            Linear(level, -level / size / 3, 3 * size),
            Power(level * size ** (0.4 * bend), -0.4 * bend, 6 * size),
            Exponential(3 * size, -2 / level, 2.5 * size),
            Logit(bend, -3 / level, 3 * size),
            Formula(f"{level!r} * (1 - (rate / {3 * size!r})**2)", 2.5 * size),
        ][kind]
    level *= money
    return [
        Linear(0.3 * level, level / size, 5 * size),
        Power(level / size**bend, bend, 5 * size),
        Exponential(0.3 * size, 1 / level, 5 * size),
        Logit(-bend, 1.5 / level, 3 * size),
        Formula(f"{level!r} * (rate / {size!r} + (rate / {2 * size!r})**3)", 5 * size),
    ][kind]


def random_market(seed, servers=2, customers=2, queue_cap=4, money=1.0, time=1.0, kinds=4):
    """Mixed curves, match costs and unequal holding costs, on a graph that may fall apart."""
    random = np.random.default_rng(seed)
    sides = [
        [
            Type(
                f"t{n}",
                random_curve(random, side, money, time, kinds),
                random.uniform(0.03, 0.3) * money * time,
            )
            for n in range(count)
        ]
        for side, count in ((-1, servers), (1, customers))
    ]
    links = [
        Link(f"t{i}", f"t{j}", float(random.choice([0, random.uniform(0, 1)])) * money)
        for i in range(servers)
        for j in range(customers)
        if random.random() < 0.7 or i == j == 0
    ]
    return Market(*sides, links, queue_cap=queue_cap)


def whole_number_market(seed, most=4, limits=False, **settings):
    """Linear curves typed in small whole numbers, often equal, so that ties abound."""
    random = np.random.default_rng(seed)

    def draw(side):
        slope, top = random.integers(1, [3, 4]).tolist()
        start = int(random.integers(4, 13) if side > 0 else random.integers(0, 5))
        near, far = (start - side * n for n in sorted(random.integers(1, 5, 2).tolist()))
        low, high = sorted((near, far))
        choices = [{}, {"fixed_price": near}, {"min_price": low}, {"max_price": high}]
        choices.append(choices[2] | choices[3])
        return Linear(start, -side * slope, top), choices[random.integers(5) if limits else 0]

    sides = []
    for side in (-1, 1):
        count = random.integers(1, most + 1)
        kinds = [draw(side) for _ in range(random.integers(1, count + 1))]
        chosen = [kinds[at] for at in random.integers(len(kinds), size=count)]
        sides.append([Type(f"t{n}", curve, **keys) for n, (curve, keys) in enumerate(chosen)])
    density, dearest = min(0.7, 4 / most), random.choice([1, 3, 6])
    links = [
        Link(server.name, customer.name, int(random.integers(dearest)))
        for server in sides[0]
        for customer in sides[1]
        if random.random() < density or server.name == customer.name == "t0"
    ]
    return Market(*sides, links, **{"holding_cost": 0.05} | settings)


def with_every_key(market, seed):
    """The market with patience, abandonment costs and price limits drawn for its types."""
    random = np.random.default_rng([seed, 1])
    rates = market.max_rates * random.uniform(0.05, 0.5, (2, len(market.types)))
    types = []
    for kind, (low, high) in zip(
        market.types, np.sort(market.curves.price(rates), axis=0).T.tolist(), strict=True
    ):
        limits = [{}, {"min_price": low}, {"max_price": high}, {"fixed_price": low}]
        keys = [*limits, limits[1] | limits[2]][random.integers(5)]
        if random.random() < 0.7:
            keys |= {"patience": random.uniform(1, 20), "abandonment_cost": random.integers(2) / 2}
        types.append(replace(kind, **keys))
    return market.with_types(types)


def linear_link(server=None, customer=None, **settings):
    """The paper's link, with more keys on either type."""
    servers = [Type("s", Linear(0, 1, 5), **server or {})]
    customers = [Type("c", Linear(5, -1, 5), **customer or {})]
    return Market(servers, customers, [Link("s", "c")], **{"holding_cost": 0.05} | settings)


def link_day(swing=0.5, cycle=24, **settings):
    """The paper's link, whose mornings have the drivers and whose evenings have the riders."""
    periods = [
        adp.Period(half * cycle / 2, side, 1 + swing * (-1) ** (half + number))
        for half in range(2)
        for number, side in enumerate(("server", "customer"))
    ]
    return linear_link(**{"queue_cap": 40, "cycle": cycle, "periods": periods} | settings)
