"""An MDP as its user describes it, checked and scaled to unit size for the driver."""

from __future__ import annotations

import math
from typing import Protocol

import numpy as np

from adp.generation.master import Candidate
from adp.generation.oracle import Separation
from adp.models.arrays import Floats
from adp.models.errors import InputError
from adp.models.rows import Rows

_ROWS_PER_ROUND = 200


class MDP(Protocol):
    """An average-reward MDP, with a basis for its bias. Rewards are maximised."""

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

    def __init__(self, mdp: MDP) -> None:
        _check_description(mdp)
        self._mdp, self.features, self.exhaustive = mdp, int(mdp.features), bool(mdp.exhaustive)
        origin = np.zeros(self.features)
        given, found = self._checked(mdp.rows(), "rows"), self._ask(origin)
        # Not the largest size of a reward: that is often a penalty that no good policy pays.
        rewards = found.reward if found.reward.any() else given.reward
        rewards = rewards[rewards != 0]
        self.money = (
            float(max(abs(rewards.max()), np.median(abs(rewards)))) if len(rewards) else 1.0
        )
        self._pace = max(float(abs(r.drift.data).max(initial=0.0)) for r in (given, found)) or 1.0
        self.at_origin = self._separation(found, origin)
        self._given = self._scaled(given)

    @property
    def first_rows(self) -> Rows:
        """The user's starting rows, or else the oracle's at zero weights."""
        return self._given if len(self._given) else self.at_origin.rows

    def own_weights(self, weights: Floats) -> Floats:
        """The driver's weights in the user's units."""
        return weights * (self.money / self._pace)

    def separate(self, candidate: Candidate) -> Separation:
        """The user's best rows at the candidate's weights."""
        return self._separation(self._ask(self.own_weights(candidate.weights)), candidate.weights)

    def audit(self, best: Separation, seen: Rows) -> None:
        """Refuse a bound that one of the user's own rows disproves."""
        rows = Rows.joined([self._given, seen])
        excess = rows.violations(best.weights, np.array([best.certified_bound]))
        rounding = 1e-7 * (1 + abs(rows.reward) + abs(rows.drift) @ abs(best.weights))
        if (excess > rounding).any():
            raise InputError(
                f"{self._place('oracle')} is said to be exhaustive, but it missed a row that beats "
                f"its best by {self.money * excess.max():.3g}. Make it search every state and "
                "action, or set exhaustive = False."
            )

    def _separation(self, rows: Rows, weights: Floats) -> Separation:
        rows = self._scaled(rows)
        values = rows.reward + rows.drift @ weights
        best = np.argsort(-values, kind="stable")[: max(_ROWS_PER_ROUND, 2 * self.features)]
        return Separation(
            rows[best], float(values.max(initial=-math.inf)), self.exhaustive, weights
        )

    def _scaled(self, rows: Rows) -> Rows:
        return Rows(rows.reward / self.money, rows.drift / self._pace, rows.part)

    def _ask(self, weights: Floats) -> Rows:
        rows = self._checked(self._mdp.oracle(weights.copy()), "oracle")
        if self.exhaustive and len(rows) == 0:
            raise InputError(
                f"{self._place('oracle')} returned no rows. An exhaustive oracle returns the best "
                "row, even when that row is not violated."
            )
        return rows

    def _checked(self, rows: object, method: str) -> Rows:
        place = self._place(method)
        if not isinstance(rows, Rows):
            raise InputError(
                f"{place} returned {type(rows).__name__}. Return Rows.of(rewards, drifts)."
            )
        if rows.drift.shape != (len(rows), self.features):
            raise InputError(
                f"{place} returned drifts of shape {rows.drift.shape}. Give one row for each "
                f"reward and one column for each of the {self.features} features."
            )
        if not (np.isfinite(rows.reward).all() and np.isfinite(rows.drift.data).all()):
            raise InputError(
                f"{place} returned a reward or a drift that is not finite. Leave out the rows of "
                "actions that are not allowed."
            )
        if rows.part.any():
            raise InputError(f"{place} returned rows with a part. Leave `part` out of Rows.of.")
        return rows

    def _place(self, method: str) -> str:
        return f"{type(self._mdp).__name__}.{method}()"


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
