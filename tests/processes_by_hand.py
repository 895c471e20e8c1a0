"""Processes that tests build, and a value iteration that shares no code with the product."""

import itertools

import numpy as np
from scipy.integrate import solve_ivp

import adp


def single_queue(arrivals=0.5, cap=None):
    return adp.Process(
        {"jobs": {"holding_cost": 1, "cap": cap}},
        {"arrive": {"rate": arrivals, "adds": "jobs"}, "serve": {"rate": 1, "takes": "jobs"}},
    )


def criss_cross(arrivals, third):
    return adp.Process(
        {name: {"holding_cost": 1} for name in "abc"},
        {
            "a arrives": {"rate": arrivals, "adds": "a"},
            "b arrives": {"rate": arrivals, "adds": "b"},
            "serve a": {"rate": 2, "takes": "a", "adds": "c", "resource": "first"},
            "serve b": {"rate": 2, "takes": "b", "resource": "first"},
            "serve c": {"rate": third, "takes": "c", "resource": "second"},
        },
    )


def two_classes():
    """One server. Priority to the fast class is optimal, and holds 1/4 + 1 jobs."""
    return adp.Process(
        {"fast": {"holding_cost": 1}, "slow": {"holding_cost": 1}},
        {
            "fast arrives": {"rate": 0.4, "adds": "fast"},
            "slow arrives": {"rate": 0.36, "adds": "slow"},
            "serve fast": {"rate": 2, "takes": "fast", "resource": "desk"},
            "serve slow": {"rate": 1, "takes": "slow", "resource": "desk"},
        },
    )


def two_classes_optimum():
    """The work in the system is the same under every rule that never idles."""
    work, fast = (0.4 / 4 + 0.36) / (1 - 0.2 - 0.36), 0.2 / 0.8
    return -(fast + work - fast / 2)


def crossing_flows():
    """Rybko and Stolyar's network: each load is 0.7, yet priority to the exits is unstable."""
    return adp.Process(
        {name: {"holding_cost": 1} for name in ("a1", "a2", "b1", "b2")},
        {
            "a": {"rate": 1, "adds": "a1"},
            "b": {"rate": 1, "adds": "b1"},
            "a1": {"rate": 10, "takes": "a1", "adds": "a2", "resource": "left"},
            "b2": {"rate": 1 / 0.6, "takes": "b2", "resource": "left"},
            "b1": {"rate": 10, "takes": "b1", "adds": "b2", "resource": "right"},
            "a2": {"rate": 1 / 0.6, "takes": "a2", "resource": "right"},
        },
    )


def random_tables(seed, per=True):
    """Two or three capped queues, and events that between them use every key."""
    random = np.random.default_rng(seed)
    names = ["a", "b", "c"][: random.integers(2, 4)]

    def number(low, high):
        return round(float(random.uniform(low, high)), 1)

    def counts():
        name = str(random.choice(names))
        return name if random.random() < 0.7 else {name: 2}

    def jump():
        keys = [["adds"], ["takes"], ["takes", "adds"]][random.integers(3)]
        return {key: counts() for key in keys} | {"reward": number(-1, 3)}

    queues = {n: {"holding_cost": number(0.1, 1), "cap": int(random.integers(2, 4))} for n in names}
    # Every queue drains by itself, so that the optimum does not depend on the first state.
    events = {f"leave {n}": {"rate": number(0.2, 0.6), "takes": n} for n in names}
    events["arrive"] = {"rate": number(0.1, 0.2), "adds": "a"}
    demand = {"curve": "linear", "intercept": number(2, 5), "slope": -1, "side": "customer"}
    supply = {"curve": "linear", "intercept": 0.2, "slope": 1, "max_rate": 2, "side": "server"}
    for at in range(5):
        event = [
            jump(),
            {"choices": [jump(), jump()], "reward": number(-1, 1)},
            {"outcomes": [jump() | {"chance": 0.3}, jump() | {"chance": 0.7}]},
        ][(at + seed) % 3]
        priced = at == seed % 5
        event |= {"curve": [demand, supply][seed % 2]} if priced else {"rate": number(0.3, 2)}
        event |= [{}, {"optional": True}, {"resource": "r"}, {"resource": "r"}][random.integers(4)]
        if per and at == (seed // 2) % 5:
            event["per"] = str(random.choice(names))
        events[f"event {at}"] = event
    return queues, events


def random_keys(seed):
    """The arguments of a process with a start and servers. Seeds take the clocks and criteria in
    turn: the average, a discount, a horizon, and both."""
    random = np.random.default_rng([seed, 1])
    queues, events = random_tables(seed)
    in_steps, kind = seed // 4 % 2, seed % 4
    keys = {"queues": queues, "events": events, "clock": "steps" if in_steps else "continuous"}
    for queue in queues.values():
        queue["start"] = int(random.integers(queue["cap"] + 1))
    if any("resource" in event for event in events.values()):
        keys["servers"] = {"r": int(random.integers(1, 4))}
    if kind % 2:
        keys["discount"] = round(random.uniform(0.8, 0.97), 2)
    if kind >= 2:
        horizon = keys["horizon"] = int(random.integers(5, 40)) if in_steps else 1.5
        for queue in queues.values():
            queue["final_value"] = round(random.uniform(-2, 2), 1)
        fixed = [name for name, event in events.items() if "rate" in event]
        keys["periods"] = [
            {"start": start if in_steps else start / 4, "event": name, "rate": rate}
            for name in random.choice(fixed, 3, replace=False).tolist()
            for start in random.choice(min(horizon, 6) if in_steps else 6, 2, False).tolist()
            for rate in [max(round(random.uniform(-0.5, 2), 1), 0)]
        ]
    for row in [*events.values(), *keys.get("periods", [])] if in_steps else []:
        if "rate" in row:
            row["rate"] /= 35
        else:
            row["curve"] = row["curve"] | {"slope": row["curve"]["slope"] * 35}
            if "max_rate" in row["curve"]:
                row["curve"]["max_rate"] /= 35
    return keys


class ByHand:
    """The Bellman operator, straight from the meaning of the keys."""

    def __init__(self, queues, events, servers=None, periods=()):
        self.names, self.events, self.servers = list(queues), events, servers or {}
        self.periods = sorted(periods, key=lambda row: row["start"])
        self.states = list(itertools.product(*(range(q["cap"] + 1) for q in queues.values())))
        self.lengths = np.array(self.states)
        self.start = self.states.index(tuple(q.get("start", 0) for q in queues.values()))
        self.costs = self.lengths @ [q.get("holding_cost", 0) for q in queues.values()]
        self.final = self.lengths @ [float(q.get("final_value", 0)) for q in queues.values()]
        self.ways = {name: list(self._ways(event)) for name, event in events.items()}

    def _counted(self, keys, key):
        given = keys.get(key, {})
        given = {given: 1} if isinstance(given, str) else given
        return np.array([given.get(name, 0) for name in self.names])

    def _ways(self, event):
        for way in event.get("choices") or event.get("outcomes") or [{}]:
            left = self.lengths - self._counted(event, "takes") - self._counted(way, "takes")
            added = self._counted(event, "adds") + self._counted(way, "adds")
            after = [tuple(q) for q in left + added]
            allowed = np.array([q in self.states for q in after]) & (left >= 0).all(axis=1)
            target = [self.states.index(q) if q in self.states else 0 for q in after]
            reward = event.get("reward", 0) + way.get("reward", 0)
            yield allowed, np.array(target), reward, way.get("chance", 1)

    def _term(self, name, h, time):
        event, ways = self.events[name], self.ways[name]
        if "choices" in event:
            gains = [np.where(ok, reward + h[to] - h, -np.inf) for ok, to, reward, _ in ways]
            sold = np.isfinite(gains).any(axis=0) * 1.0
            change = np.where(sold, np.max(gains, axis=0), 0)
        else:
            change = sum(chance * ok * (reward + h[to] - h) for ok, to, reward, chance in ways)
            sold = sum(chance * ok for ok, _, _, chance in ways)
        if curve := event.get("curve"):
            side = 1 if curve["side"] == "customer" else -1
            a, b = curve["intercept"], curve["slope"]
            best = (side * a + change / np.maximum(sold, 1e-9)) / (2 * abs(b))
            x = np.clip(best, 0, curve.get("max_rate", abs(a / b)))
            value = x * (sold * side * (a + b * x) + change)
        else:
            rows = [row for row in self.periods if row["event"] == name and row["start"] <= time]
            value = [event, *rows][-1]["rate"] * change
        return value * (self.lengths[:, self.names.index(event["per"])] if "per" in event else 1)

    def gain(self, h, time=0):
        gain, shared = -self.costs, {}
        for name, event in self.events.items():
            term = self._term(name, h, time)
            if "resource" in event:
                shared.setdefault(event["resource"], []).append(term.clip(0))
            else:
                gain = gain + (term.clip(0) if event.get("optional") else term)
        for name, terms in shared.items():
            gain = gain + np.sort(terms, axis=0)[-self.servers.get(name, 1) :].sum(axis=0)
        return gain


def optimum_by_hand(queues, events, horizon=None, discount=None, clock="continuous", **keys):
    """By value iteration, or over a horizon in continuous time by SciPy's integrator."""
    process, worth = ByHand(queues, events, **keys), discount or 1
    h = process.final
    # No curve here passes a rate of 5, and no queue a length of 3.
    rates = (event.get("rate", 5) * (3 if "per" in event else 1) for event in events.values())
    pace = 1 if clock == "steps" else 1 + sum(rates)
    if horizon and clock == "steps":
        for step in reversed(range(horizon)):
            h = worth * h + process.gain(worth * h, step)
        return h[process.start]
    if horizon:
        times = sorted({0, horizon, *(row["start"] for row in process.periods)}, reverse=True)
        for end, start in itertools.pairwise(times):

            def slope(_, h, start=start):
                return process.gain(h, start) + np.log(worth) * h

            h = solve_ivp(slope, (0, end - start), h, rtol=1e-9, atol=1e-10).y[:, -1]
        return h[process.start]
    for _ in range(100_000):
        # If the value is h + c, then `gain` = `decay`·c in every state.
        decay = 1 - worth if clock == "steps" else -np.log(worth)
        gain = process.gain(worth * h if clock == "steps" else h) - decay * h
        if np.ptp(gain) < 1e-7 * (decay or 1):
            return h[process.start] + gain.mean() / decay if discount else gain.mean()
        h = h + (gain - gain[0]) / pace
    raise AssertionError("value iteration did not converge")
