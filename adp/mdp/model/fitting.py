"""A policy for a model of any size, from the states that it visits.

Each pass runs the policy so far, estimates its bias, and proposes some greedy policies. They race
it on common random numbers, and the winner goes on. The first passes propose the estimated bias
itself, degree by degree. Then come the master LP on the sampled states, and passes that fit the
differences between actions (see `least_squares.py`).
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from adp.core.estimates import difference
from adp.core.evaluation import TUNING as TUNING_SEED
from adp.core.evaluation import Evaluation
from adp.core.method import Attempt, Request
from adp.core.polynomial import count_terms
from adp.core.sampled_lp import fit_rows
from adp.errors import InputError
from adp.mdp.model.basis import Basis, Bias, feature_functions
from adp.mdp.model.dynamics import Dynamics
from adp.mdp.model.exploration import Walks, explore, last_states, sample_of
from adp.mdp.model.least_squares import (
    Advantages,
    fit_temporal_differences,
    linear_parts,
    measure_advantages,
    project,
)
from adp.mdp.model.policy import ModelPolicy
from adp.mdp.model.rules import GreedyRule, Rule
from adp.mdp.model.simulation import SCREENING, Simulation
from adp.mdp.model.transitions import States
from adp.models.figures import interval
from adp.runtime import clock
from adp.runtime.job import Job
from adp.runtime.progress import Step


@dataclass(frozen=True)
class FitTuning:
    """The constants of the fit. They were chosen on inventories, queues and pricing."""

    #: Unless a degree is asked for, the highest with at most so many terms, up to `highest_degree`.
    usual_terms: int = 400
    highest_degree: int = 4
    #: The normal equations take the square of this in memory, and its cube in time.
    most_terms: int = 4000
    #: States that estimate a bias: so many for each term, and at least so many in all.
    states_a_term: int = 150
    least_states: int = 20_000
    #: The chance of another action than the policy's. Without any, its alternatives are unknown.
    exploration: float = 0.15
    #: Passes of each degree that propose the estimated bias. They end with the first that fails.
    bias_passes: int = 5
    #: The share of the work for all of those.
    bias_share: float = 0.2
    #: The LP adds one row a round, so it is tried only on a small basis.
    most_terms_for_lp: int = 60
    lp_states: int = 2000
    lp_tail: float = 0.5
    #: States from which actions are rolled out, for each term: in the first pass, and at most.
    first_rollouts: int = 30
    most_rollouts: int = 600
    rollout_growth: float = 1.5
    rollout_passes: int = 12
    #: The steps of a rollout. The estimated bias stands in for those that follow.
    rollout_length: int = 24
    #: What the last pass's rollouts count for in the next, whose policy is a little different.
    memory: float = 0.5
    ridge: float = 1e-4
    #: The passes end when a whole step surely changes the profit by less than this share.
    tolerance: float = 5e-4
    #: A race takes this share of the steps of its pass, for each policy in it.
    race_share: float = 0.08


TUNING = FitTuning()


def fit_policy(
    dynamics: Dynamics,
    start: Rule,
    request: Request,
    seconds: float,
    job: Job,
    starts: States | None = None,
) -> Attempt:
    """The best policy that about so many core-seconds find, from the rule `start` on.

    Under a discount, `starts` may be first states that were drawn by relevance.
    """
    fit = _Fit(dynamics, start, request, seconds, job, starts)
    degrees = range(min(fit.degree, 2), fit.degree + 1)
    for degree in degrees:
        fit.follow_biases(degree, TUNING.bias_share * seconds / len(degrees))
    fit.try_lp()
    fit.follow_advantages()
    name = f"degree-{fit.degree} polynomial" if fit.degree else "features"
    policy = ModelPolicy(GreedyRule(fit.bias), dynamics, name, control=fit.control)
    status = job.deadline.status or "converged"
    return Attempt(f"{name}, on sampled states", status, policy=policy, history=tuple(fit.history))


class _Fit:
    """`bias` gives the best fitted policy so far, and `control` estimates what states are worth."""

    def __init__(
        self,
        dynamics: Dynamics,
        start: Rule,
        request: Request,
        seconds: float,
        job: Job,
        starts: States | None,
    ) -> None:
        self.bias: Bias | None = None
        self.control: Bias | None = None
        self.history: list[Step] = []
        self._dynamics = dynamics
        self._start = start
        self._job = job
        self._seconds_left = seconds
        self._started = clock.now()
        self._features = feature_functions(dynamics, request.features)
        self._is_timed = dynamics.model.horizon is not None
        self._width = len(dynamics.model.variables) + self._is_timed
        self._starts = starts
        #: Where runs begin that explore. For the average reward, they go on where the last ended.
        self._entries = starts
        self._start_leads = False
        #: Whether the last race's first proposal was surely as good as the policy, and no better.
        self._is_level = False
        self.degree = self._choose_degree(request)

    def follow_biases(self, degree: int, seconds: float) -> None:
        """Approximate policy iteration, with a full step or a third of one."""
        enough = self._seconds_left - seconds
        for number in range(TUNING.bias_passes):
            if self.bias and (
                self._job.deadline.status or (number and self._seconds_left < enough)
            ):
                return
            rule = GreedyRule(self.bias) if self.bias else self._start
            walks, states = self._estimate(rule, degree, seconds / 6)
            assert self.control is not None
            proposals = {"the estimated bias": self.control}
            if self.bias:
                sample = sample_of(walks, 20 * self.control.basis.size + 2000)
                last = project(self._dynamics, self.bias, self.control.basis, sample)
                proposals["a step towards the estimated bias"] = last.towards(self.control, 1 / 3)
            if not self._race(proposals, states):
                return

    def try_lp(self) -> None:
        """The smoothed master LP, on states that the policy visits and from its weights."""
        assert self.bias is not None
        dynamics = self._dynamics
        basis = self.bias.basis
        if basis.size > TUNING.most_terms_for_lp or self._job.deadline.status:
            return
        rule = GreedyRule(self.bias)
        states = self._affordable(rule, 10 * TUNING.lp_states, self._seconds_left / 20)
        walks = self._explore(rule, states)
        rewards, drifts, counts = [], [], []
        for batch, time in sample_of(walks, TUNING.lp_states, dynamics.batch):
            choices, outcomes = dynamics.expand(batch, time)
            constants, onward = linear_parts(dynamics, basis, outcomes, time)
            own = basis.matrix(batch, time)
            drifts.append(onward - own[choices.owners])
            rewards.append(constants)
            counts.append(np.diff(choices.first))
        rows = np.vstack(drifts)
        if dynamics.model.criterion.name != "average":
            # As an average reward: this share of the steps begins a new run at the start.
            criterion = dynamics.model.criterion
            first = dynamics.start if self._starts is None else self._starts
            rows += basis.matrix(first, 0).mean(axis=0) / (criterion.horizon or criterion.duration)
        weights = self.bias.weights
        job = replace(self._job.share(0.3), solver=replace(self._job.solver, write_to=None))
        found = fit_rows(
            np.concatenate(rewards), rows, np.concatenate(counts), weights, TUNING.lp_tail, job
        )
        solved = Bias(basis, found.weights)
        step = self.bias.towards(solved, 1 / 3)
        self._race({"the master LP": solved, "a step towards the master LP": step}, states)

    def follow_advantages(self) -> None:
        """Fit the differences between actions, on more rollouts in each pass."""
        assert self.bias is not None
        dynamics = self._dynamics
        steps = 3 * min(TUNING.rollout_length, dynamics.model.horizon or math.inf)
        size = self._size(self.degree)
        wanted = float(TUNING.first_rollouts * max(size, 50))
        basis = None
        pooled: Advantages | None = None
        for number in range(TUNING.rollout_passes):
            rule = self._start if self._start_leads else GreedyRule(self.bias)
            each = (
                steps * GreedyRule(self.bias).step_seconds(dynamics) * (1 + 3 * TUNING.race_share)
            )
            affordable = 0.9 * self._seconds_left / each
            if self._job.deadline.status or affordable < max(wanted / 4, size):
                return
            count = affordable if affordable < 1.6 * wanted else wanted
            walks, _ = self._estimate(rule, self.degree, 0.1 * count * each, basis, 2 * count)
            assert self.control is not None
            basis = self.control.basis
            sample = sample_of(walks, count, max(dynamics.batch // 2, 1))
            seed = (TUNING_SEED, 2, number)
            found = measure_advantages(
                dynamics,
                rule,
                self.control,
                sample,
                TUNING.rollout_length,
                seed,
                self._job.share(0.8),
            )
            self._seconds_left -= found.steps * rule.step_seconds(dynamics)
            pooled = found.plus(pooled, TUNING.memory)
            last = project(dynamics, self.bias, basis, sample_of(walks, 20 * size + 2000))
            fitted = pooled.fit(last, TUNING.ridge)
            proposals = {"rollouts": fitted, "half a step by rollouts": last.towards(fitted, 0.5)}
            has_gained = self._race(proposals, TUNING.race_share * count * steps, True)
            most = TUNING.most_rollouts * max(size, 50)
            if not has_gained and (wanted >= most or (number and self._is_level)):
                return
            wanted = min(wanted * TUNING.rollout_growth ** (1 if has_gained else 2), most)

    def _choose_degree(self, request: Request) -> int:
        if request.basis == "features":
            return 0
        if request.degree and (terms := self._size(request.degree)) > TUNING.most_terms:
            raise InputError(
                f"A polynomial of degree {request.degree} in {self._width} variables has "
                f"{terms:,} terms, and at most {TUNING.most_terms:,} can be fitted. Give a lower "
                "degree, or `features` of your own."
            )
        degrees = range(2, TUNING.highest_degree + 1)
        usual = [degree for degree in degrees if self._size(degree) <= TUNING.usual_terms]
        return request.degree or max(usual, default=1 + (self._size(2) <= TUNING.most_terms))

    def _size(self, degree: int) -> int:
        own = sum(feature.width for feature in self._features) * (1 + self._is_timed)
        return count_terms(self._width, degree) + own

    def _affordable(self, rule: Rule, states: float, seconds: float) -> float:
        return min(states, seconds / rule.step_seconds(self._dynamics))

    def _explore(self, rule: Rule, states: float) -> Walks:
        seed = (TUNING_SEED, 0, len(self.history))
        walks = explore(
            self._dynamics, rule, states, TUNING.exploration, seed, self._job, self._entries
        )
        if self._dynamics.model.criterion.name == "average":
            self._entries = last_states(walks)
        self._seconds_left -= states * rule.step_seconds(self._dynamics)
        return walks

    def _estimate(
        self, rule: Rule, degree: int, seconds: float, basis: Basis | None = None, least: float = 0
    ) -> tuple[Walks, float]:
        """Make `control` the rule's bias, by runs of about so long. Returns them and their size."""
        size = self._size(degree)
        wanted = max(TUNING.states_a_term * size, TUNING.least_states, least)
        each = 1e-9 * size * (0.05 * size + 2 * self._dynamics.targets / self._dynamics.pairs + 20)
        step = max(rule.step_seconds(self._dynamics), GreedyRule().step_seconds(self._dynamics))
        states = max(min(wanted, seconds / (step + each)), least, 4 * size)
        walks = self._explore(rule, states)
        self._seconds_left -= states * each
        basis = basis or Basis.around(sample_of(walks), degree, self._features, self._is_timed)
        self.control = fit_temporal_differences(self._dynamics, basis, walks, self._job)
        return walks, states

    def _race(self, proposals: dict[str, Bias], events: float, is_trusted: bool = False) -> bool:
        """Keep the best of the proposals and the policy so far. Says whether one clearly gained.

        Proposals that are trusted know more than the race does, and win unless they clearly lose.
        """
        if self._job.deadline.status:
            self.bias = self.bias or next(iter(proposals.values()))
            return False

        def run(rule: Rule) -> Evaluation:
            seed = (TUNING_SEED, 1, len(self.history))
            runs = Simulation(
                self._dynamics, rule, self._job, seed, self.control, False, SCREENING, self._starts
            )
            found = runs.evaluate(events)
            self._seconds_left -= found.events * rule.step_seconds(self._dynamics)
            return replace(found, status="ok")  # Short runs cannot say whether they settled.

        results = {name: run(GreedyRule(bias)) for name, bias in proposals.items()}
        name = max(results, key=lambda name: results[name].profit)
        best = results[name]
        held = run(GreedyRule(self.bias)) if self.bias else None
        if self._job.deadline.status and held:  # Runs that were cut short cannot be compared.
            return False
        has_gained = held is None or best.clearly_beats(held)
        if held:
            more, error = difference(next(iter(results.values())), held)
            self._is_level = abs(more) + error <= TUNING.tolerance * abs(held.profit)
        if (
            held is None
            or best.profit > held.profit
            or (is_trusted and not held.clearly_beats(best))
        ):
            self.bias = proposals[name]
        else:
            name, best = "no change", held
        if held is None or self._start_leads:
            self._start_leads = run(self._start).profit > best.profit
        seconds = clock.now() - self._started
        self.history.append(Step(len(self.history) + 1, best.profit, math.inf, 0, seconds))
        assert self.bias is not None
        sign = -1 if self._dynamics.has_only_costs else 1
        figure = interval(sign * best.profit, best.profit_error)
        self._job.progress.say(f"{self.bias.basis.size:,} weights, {name}: {figure}")
        return has_gained
