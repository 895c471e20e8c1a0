"""Generated logs of trips."""

import numpy as np
import pandas as pd

import adp

CURVES = {"demand_elasticity": -2, "supply_elasticity": 1.2, "holding_cost": 15}
START = pd.Timestamp("2025-06-02")


def build(log, **keywords):
    return adp.build(log, **CURVES | keywords)


def steady_log(trips=600, minutes=5, zones=("Café", "Hôtel", "Port")):
    """A trip every so many minutes, from each zone in turn to the next."""
    numbers = np.arange(trips)
    return pd.DataFrame(
        {
            "time": START + pd.to_timedelta(numbers * minutes, "min"),
            "origin": np.array(zones)[numbers % len(zones)],
            "destination": np.array(zones)[(numbers + 1) % len(zones)],
            "fare": 8.0 + numbers % 7 / 2,
        }
    )


def city_log(seed, zones, hourly, days):
    """Trips flow from a few busy zones to the quiet ones, in rush hours that differ by zone."""
    random = np.random.default_rng(seed)
    places = random.uniform(0, zones**0.5, (zones, 2))
    distances = np.linalg.norm(places[:, None] - places, axis=2)
    sizes = 1 / np.arange(1, zones + 1)
    count = hourly * 24 * days
    origins = random.choice(zones, count, p=sizes / sizes.sum())
    pulls = np.cumsum(np.exp(-distances / 2) * sizes[::-1], axis=1)[origins]
    ends = (pulls < pulls[:, -1:] * random.random((count, 1))).sum(axis=1)
    rush = random.normal(np.where(origins % 2, 8, 18), 1.2)
    hours = np.where(random.random(count) < 0.4, rush, random.uniform(0, 24, count))
    seconds = 3600 * (24 * random.integers(days, size=count) + hours)
    minutes = 2 + 2 * distances[origins, ends] * random.uniform(0.8, 1.3, count)
    return pd.DataFrame(
        {
            "time": START + pd.to_timedelta(seconds.round(), "s"),
            "end_time": START + pd.to_timedelta((seconds + 60 * minutes).round(), "s"),
            "origin": origins,
            "destination": ends,
            "fare": (6 + minutes + origins % 5).round(2),
        }
    )
