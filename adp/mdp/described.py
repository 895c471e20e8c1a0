"""An MDP as its user describes it, checked and scaled to unit size for the driver."""

from __future__ import annotations

import math
from typing import Protocol

import numpy as np

from adp.core.generation.master import Candidate
from adp.core.generation.oracle import Separation
from adp.errors import InputError
from adp.models.arrays import Floats
from adp.models.rows import Rows

#: More rows save rounds, but make each LP slower. A basis with many features gets two for each.
_ROWS_PER_ROUND = 200


class MDP(Protocol):
    """An average-reward MDP, with a basis for its bias. Rewards are maximised.

    Any object with the four members below will do.

    Example:
        >>> from adp.toolkit import Rows, solve_mdp
        >>> class Switch:  # On, it earns 3 and fails at rate 1. Off, it is mended at rate 2.
        ...     features, exhaustive = 1, True  # The feature is 1 when on.
        ...     def rows(self):
        ...         return Rows.none(1)
        ...     def oracle(self, weights):
        ...         return Rows.of([3, 0], [[-1], [2]])
        >>> round(solve_mdp(Switch()).upper_bound, 6)
        2.0
    """

    @property
    def features(self) -> int:
        """The number of features, which is the length of `weights`. Keep their sizes similar."""

    @property
    def exhaustive(self) -> bool:
        """A promise that `oracle` always includes the best row of all states and actions.

        The bound rests on this promise. Without it there is no bound.
        """

    def rows(self) -> Rows:
        """Rows to start from. `Rows.none(features)` will do."""

    def oracle(self, weights: Floats) -> Rows:
        """Rows whose `reward + drift @ weights` is large, such as each state's best action."""


class ScaledOracle:
    """The driver's oracle for an `MDP`. One unit of its values is `money` in the user's units."""

    def __init__(self, mdp: MDP, scales: bool = True) -> None:
        _check_description(mdp)
        self._mdp = mdp
        self.features = int(mdp.features)
        self.exhaustive = bool(mdp.exhaustive)
        origin = np.zeros(self.features)
        self._given = checked_rows(mdp.rows(), self.features, self._place("rows"))
        found = self._ask(origin)
        # Not the largest size of a reward: that is often a penalty that no good policy pays.
        rewards = found.reward if found.reward.any() else self._given.reward
        rewards = rewards[rewards != 0]
        self.money = (
            float(max(abs(rewards.max()), np.median(abs(rewards)))) if len(rewards) else 1.0
        )
        self._pace = max(float(abs(r.drift.data).max(initial=0.0)) for r in (self._given, found))
        self.money, self._pace = (self.money, self._pace or 1.0) if scales else (1.0, 1.0)
        #: The answer at zero weights, and the rows to start from, both in the user's units.
        self.at_origin = _separation(found, origin, self.exhaustive)
        self.first_rows = self._given if len(self._given) else self.at_origin.rows

    def rescale(self, size: float) -> bool:
        """Take `size` of the present unit as the unit of money, unless it is near enough to 1."""
        if size == 0 or 0.1 <= size <= 100:
            return False
        self.money *= size
        return True

    def separate(self, candidate: Candidate) -> Separation:
        """The user's best rows at the candidate's weights."""
        rows = self._ask(candidate.weights * (self.money / self._pace))
        return _separation(self.scaled(rows), candidate.weights, self.exhaustive)

    def scaled(self, rows: Rows) -> Rows:
        """The user's rows in the driver's units."""
        return Rows(rows.reward / self.money, rows.drift / self._pace, rows.part)

    def unscaled(self, rows: Rows) -> Rows:
        """The driver's rows in the user's units."""
        return Rows(rows.reward * self.money, rows.drift * self._pace, rows.part)

    def in_own_units(self, found: Separation) -> Separation:
        """An answer of `separate` in the user's units."""
        weights = found.weights * (self.money / self._pace)
        rows = self.unscaled(found.rows)
        return Separation(rows, self.money * found.value, found.certified, weights)

    def audit(self, best: Separation, seen: Rows) -> None:
        """Refuse a bound that one of the user's own rows disproves. All are in the user's units."""
        rows = Rows.joined([self._given, seen])
        excess = rows.violations(best.weights, np.array([best.certified_bound]))
        rounding = 1e-7 * (self.money + abs(rows.reward) + abs(rows.drift) @ abs(best.weights))
        if (excess > rounding).any():
            raise InputError(
                f"{self._place('oracle')} is said to be exhaustive, but it missed a row that beats "
                f"its best by {excess.max():.3g}. Make it search every state and action, or set "
                "exhaustive = False."
            )

    def _ask(self, weights: Floats) -> Rows:
        rows = checked_rows(self._mdp.oracle(weights.copy()), self.features, self._place("oracle"))
        if self.exhaustive and len(rows) == 0:
            raise InputError(
                f"{self._place('oracle')} returned no rows. An exhaustive oracle returns the best "
                "row, even when that row is not violated."
            )
        return rows

    def _place(self, method: str) -> str:
        return f"{type(self._mdp).__name__}.{method}()"


def checked_rows(rows: object, features: int, place: str) -> Rows:
    """The rows that a user's method returned, less those that a reward of −inf forbids."""
    if not isinstance(rows, Rows):
        raise InputError(
            f"{place} returned {type(rows).__name__}. Return Rows.of(rewards, drifts)."
        )
    if rows.drift.shape != (len(rows), features):
        raise InputError(
            f"{place} returned drifts of shape {rows.drift.shape}. Give one row for each "
            f"reward and one column for each of the {features} features."
        )
    allowed = rows[rows.reward != -np.inf] if np.isinf(rows.reward).any() else rows
    if not (np.isfinite(allowed.reward).all() and np.isfinite(allowed.drift.data).all()):
        raise InputError(
            f"{place} returned a reward or a drift that is not finite. Leave out the rows of "
            "actions that are not allowed, or give them the reward -inf."
        )
    if rows.part.any():
        raise InputError(f"{place} returned rows with a part. Leave `part` out of Rows.of.")
    return allowed


def _separation(rows: Rows, weights: Floats, exhaustive: bool) -> Separation:
    values = rows.reward + rows.drift @ weights
    best = np.argsort(-values, kind="stable")[: max(_ROWS_PER_ROUND, 2 * len(weights))]
    return Separation(rows[best], float(values.max(initial=-math.inf)), exhaustive, weights)


def _check_description(mdp: MDP) -> None:
    name = type(mdp).__name__
    missing = [a for a in ("features", "exhaustive", "rows", "oracle") if not hasattr(mdp, a)]
    if missing:
        raise InputError(
            f"{name} has no {', '.join(missing)}. Give it the members of adp.toolkit.MDP, or wrap "
            "transition and reward arrays in FiniteMDP."
        )
    if not isinstance(mdp.features, int | np.integer) or mdp.features < 1:
        raise InputError(f"{name}.features must be the number of features: a whole number from 1.")
    # A method would count as true, and turn a local search into a certificate.
    if not isinstance(mdp.exhaustive, bool | np.bool_):
        raise InputError(f"{name}.exhaustive must be True or False.")
