"""Processes that tests build, and a value iteration that shares no code with the product."""

import itertools

import numpy as np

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


def optimum_by_hand(queues, events):
    """Relative value iteration, straight from the meaning of the keys."""
    names = list(queues)
    states = list(itertools.product(*(range(keys["cap"] + 1) for keys in queues.values())))
    lengths = np.array(states)

    def counted(keys, key):
        given = keys.get(key, {})
        given = {given: 1} if isinstance(given, str) else given
        return np.array([given.get(name, 0) for name in names])

    def ways(event):
        for way in event.get("choices") or event.get("outcomes") or [{}]:
            left = lengths - counted(event, "takes") - counted(way, "takes")
            after = [tuple(q) for q in left + counted(event, "adds") + counted(way, "adds")]
            allowed = np.array([q in states for q in after]) & (left >= 0).all(axis=1)
            target = [states.index(q) if q in states else 0 for q in after]
            yield (
                allowed,
                target,
                event.get("reward", 0) + way.get("reward", 0),
                way.get("chance", 1),
            )

    listed = {name: list(ways(event)) for name, event in events.items()}

    def term(name, h):
        event = events[name]
        gains = [np.where(ok, reward + h[to] - h, np.nan) for ok, to, reward, _ in listed[name]]
        if "choices" in event:
            change = np.fmax.reduce(gains)
        else:
            change = np.nansum([way[3] * g for way, g in zip(listed[name], gains, strict=True)], 0)
        if curve := event.get("curve"):
            side, a, b = (
                1 if curve["side"] == "customer" else -1,
                curve["intercept"],
                curve["slope"],
            )
            x = np.clip((side * a + change) / (2 * abs(b)), 0, curve.get("max_rate", abs(a / b)))
            value = x * (side * (a + b * x) + change)
        else:
            value = event["rate"] * change
        value = np.where(np.isnan(gains).all(axis=0), 0, value)
        return value * (lengths[:, names.index(event["per"])] if "per" in event else 1)

    h, costs = np.zeros(len(states)), lengths @ [keys["holding_cost"] for keys in queues.values()]
    for _ in range(100_000):
        gain, shared = -costs, {}
        for name, event in events.items():
            if "resource" in event:
                key = event["resource"]
                shared[key] = np.maximum(shared.get(key, 0), term(name, h))
            else:
                gain = gain + np.maximum(term(name, h), 0 if event.get("optional") else -np.inf)
        gain = gain + sum(shared.values())
        if np.ptp(gain) < 1e-7:
            return gain.mean()
        h = h + (gain - gain[0]) / 22
    raise AssertionError("value iteration did not converge")
