"""A made-up city of any size, whose zones look alike however many there are."""

from __future__ import annotations

import math
from numbers import Integral

import numpy as np

from adp.errors import InputError
from adp.models.arrays import Floats
from adp.models.limits import MAX_TYPES
from adp.models.market.curves import Linear, Power
from adp.models.market.market import Link, Market, Type

_MEDIAN_VOLUME = 80.0
_DEMAND_ELASTICITY = -2.0
_SUPPLY_ELASTICITY = 1.2
_PAY_SHARE = 0.75
_HEADROOM = 3.0
_NEIGHBOURS = 4.7
_WAVES = 48


def generate_city(zones: int = 40, seed: int = 0) -> Market:
    """Ride hailing among `zones` zones, with rates per hour and unbounded queues.

    Zones are scattered at one to a unit of area, and a car serves its own zone and those that
    border it. Riders follow a line and drivers a power curve, each through its zone's volume.

    Args:
        zones: How many zones. Each is a server type and a customer type.
        seed: Which of the possible cities.

    Returns:
        The `Market`.

    Example:
        >>> import adp
        >>> len(adp.generate_city(12).types)
        24
    """
    is_whole = isinstance(zones, Integral) and isinstance(seed, Integral)
    if not (is_whole and 1 <= zones <= MAX_TYPES // 2 and seed >= 0):
        raise InputError(f"A city has 1 to {MAX_TYPES // 2:,} zones, and a seed of 0 or more.")
    random = np.random.default_rng(seed)
    centres = _scatter(zones, random)
    local = random.standard_normal((2, zones))
    pickups = _MEDIAN_VOLUME * np.exp(1.1 * _field(centres, 1.5, random) + 0.6 * local[0])
    dropoffs = pickups * np.exp(0.15 * local[1])
    fares = 25 * np.exp(0.12 * _field(centres, 2.5, random))
    names = [f"zone {number}" for number in range(1, zones + 1)]
    drivers = map(_supply, dropoffs.tolist(), (_PAY_SHARE * fares).tolist())
    riders = map(_demand, pickups.tolist(), fares.tolist())
    return Market(
        list(map(Type, names, drivers)),
        list(map(Type, names, riders)),
        [Link(names[car], names[rider]) for car, rider in _reach(centres)],
        holding_cost=20.0,
        name=f"A generated city of {zones:,} zones",
    )


def _scatter(zones: int, random: np.random.Generator) -> Floats:
    """A point anywhere in each cell of a grid, so that no two zones nearly coincide."""
    cells = np.column_stack(np.divmod(np.arange(zones), math.ceil(math.sqrt(zones))))
    return np.asarray(cells + random.uniform(0.05, 0.95, (zones, 2)), np.float64)


def _field(points: Floats, reach: float, random: np.random.Generator) -> Floats:
    """A smooth random field of mean 0 and variance 1, correlated over the distance `reach`."""
    waves = random.standard_normal((2, _WAVES)) / reach
    phases = random.uniform(0, 2 * math.pi, _WAVES)
    heights: Floats = np.cos(points @ waves + phases).sum(axis=1)
    return (heights - float(heights.mean())) / (float(heights.std()) or 1.0)


def _reach(centres: Floats) -> list[tuple[int, int]]:
    """Each zone with itself, then with each of its Delaunay neighbours that is near."""
    from scipy.spatial import Delaunay

    zones = len(centres)
    if zones < 3:
        return [(car, rider) for car in range(zones) for rider in range(zones)]
    starts, others = Delaunay(centres).vertex_neighbor_vertices
    own = np.repeat(np.arange(zones), np.diff(starts))
    lengths = np.linalg.norm(centres[own] - centres[others], axis=1)
    # Keeping the shortest sides drops the slivers along the map's edge, and gives a zone as many
    # neighbours on average in a small city as in a large one.
    last = min(int(_NEIGHBOURS * zones), len(lengths)) - 1
    near = lengths <= np.partition(lengths, last)[last]
    borders = zip(own[near].tolist(), others[near].tolist(), strict=True)
    return [*((zone, zone) for zone in range(zones)), *sorted(borders)]


def _demand(volume: float, fare: float) -> Linear:
    slope = fare / (volume * _DEMAND_ELASTICITY)
    intercept = fare - slope * volume
    return Linear(_rounded(intercept), _rounded(slope), _rounded(-intercept / slope))


def _supply(volume: float, pay: float) -> Power:
    exponent = 1 / _SUPPLY_ELASTICITY
    return Power(_rounded(pay / volume**exponent), _rounded(exponent), _rounded(_HEADROOM * volume))


def _rounded(value: float) -> float:
    """Six digits make a readable file, and hide last-bit differences between machines."""
    return float(f"{value:.6g}")
