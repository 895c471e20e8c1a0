"""A policy for a model of any size, from the states that it visits.

Each pass runs the policy so far, estimates its bias, and proposes some greedy policies. They race
it on common random numbers, and the winner goes on. The first passes propose the estimated bias
itself, degree by degree. Then come the master LP on the sampled states, and passes that fit the
differences between actions (see `least_squares.py`).
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

from adp.core.estimates import difference
from adp.core.evaluation import TUNING as TUNING_SEED
from adp.core.evaluation import Evaluation
from adp.core.method import Attempt, Request
from adp.core.polynomial import count_terms
from adp.errors import InputError
from adp.mdp.model.basis import Bias, ModelBasis, feature_functions
from adp.mdp.model.dynamics import ModelDynamics
from adp.mdp.model.exploration import Walks, explore, is_drifting, last_states, sample_of
from adp.mdp.model.least_squares import (
    Advantages,
    fit_temporal_differences,
    measure_advantages,
    project,
)
from adp.mdp.model.policy import ModelPolicy
from adp.mdp.model.rules import GreedyRule, ModelRule
from adp.mdp.model.sampled_lp import fit_lp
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
    #: A slow chain says less in each step, so it gets this many times the states.
    slow_factor: int = 10
    #: The chance of another action than the policy's. Without any, its alternatives are unknown.
    exploration: float = 0.15
    #: While runs drift, a bias looks so many steps ahead, and twice as far in each later pass.
    first_foresight: float = 100.0
    #: Passes of each degree that propose the estimated bias. They end with the first that fails.
    bias_passes: int = 5
    #: The share of the work for all of those.
    bias_share: float = 0.2
    #: The LP adds one row a round, so it is tried only on a small basis.
    most_terms_for_lp: int = 60
    lp_states: int = 2000
    #: States from which actions are rolled out, for each term: in the first pass, and at most.
    first_rollouts: int = 30
    most_rollouts: int = 600
    #: A smaller basis gets the rollouts of one of this size, since they cost so little.
    least_terms: int = 50
    rollout_growth: float = 1.5
    rollout_passes: int = 12
    #: The steps of a rollout. The estimated bias stands in for those that follow.
    rollout_length: int = 24
    #: What the last pass's rollouts count for in the next, whose policy is a little different.
    memory: float = 0.5
    #: It holds the weights that rollouts say little of, as a share of the mean diagonal.
    ridge: float = 1e-4
    #: The passes end when a whole step surely changes the profit by less than this share.
    tolerance: float = 5e-4
    #: A race takes this share of the steps of its pass, for each policy in it.
    race_share: float = 0.08


TUNING = FitTuning()


class PolicySearch:
    """About so many core-`seconds` of search, from the rule `start` on.

    Under a discount, `starts` may be first states that were drawn by relevance.
    """

    def __init__(
        self,
        dynamics: ModelDynamics,
        start: ModelRule,
        request: Request,
        seconds: float,
        job: Job,
        starts: States | None = None,
    ) -> None:
        self._dynamics = dynamics
        self._start = start
        self._job = job
        self._seconds_left = seconds
        self._started = clock.now()
        self._history: list[Step] = []
        self._features = feature_functions(dynamics, request.features)
        self._is_timed = dynamics.model.horizon is not None
        self._width = len(dynamics.model.variables) + self._is_timed
        self._degree = self._choose_degree(request)
        #: The bias of the best fitted policy so far, and an estimate of what states are worth.
        self._bias: Bias | None = None
        self._control: Bias | None = None
        #: Where runs begin. For the average reward, they go on where the last ones ended.
        self._starts = starts
        #: The passes whose runs were still drifting when they ended, and whether the last was.
        self._drifts = 0
        self._is_drifting = False
        #: Whether the rule `start` is still the better.
        self._start_leads = False
        #: Whether the last race's first proposal was surely as good as the policy, and no better.
        self._is_level = False

    def attempts(self) -> Iterator[Attempt]:
        """The policy. Where the chain is slow, that of degree 2 comes first.

        Short runs cannot see that a higher degree goes wrong far out, and an evaluation can.
        """
        degrees = range(min(self._degree, 2), self._degree + 1)
        share = TUNING.bias_share * self._seconds_left / len(degrees)
        for degree in degrees:
            self._follow_biases(degree, share)
            is_last = degree == self._degree
            if is_last or (degree == 2 and self._is_slow):
                self._try_lp()
                self._follow_advantages(degree, 0.0 if is_last else self._seconds_left / 2)
                name = f"degree-{degree} polynomial" if degree else "features"
                rule = GreedyRule(self._bias)
                yield Attempt(
                    f"{name}, on sampled states",
                    self._job.deadline.status or "converged",
                    policy=ModelPolicy(rule, self._dynamics, name, control=self._control),
                    history=tuple(self._history),
                )

    @property
    def _is_slow(self) -> bool:
        """The first pass may drift only because the rule `start` is unstable."""
        return self._drifts > 1

    def _follow_biases(self, degree: int, seconds: float) -> None:
        """Approximate policy iteration, with a full step or a third of one."""
        enough = self._seconds_left - seconds
        for number in range(TUNING.bias_passes):
            # Rollouts refine a good policy, so one that is still behind the start gets more time.
            floor = enough - 2 * seconds * self._start_leads
            is_late = self._job.deadline.status or (number and self._seconds_left < floor)
            if self._bias and is_late:
                return
            rule = GreedyRule(self._bias) if self._bias else self._start
            control, walks, states = self._estimate(rule, degree, seconds / 6)
            proposals = {"the estimated bias": control}
            if self._bias:
                last = project(self._dynamics, self._bias, control.basis, walks)
                proposals["a step towards the estimated bias"] = last.towards(control, 1 / 3)
            if not (self._race(proposals, states) or self._is_drifting or self._start_leads):
                return

    def _try_lp(self) -> None:
        """The master LP, on states that the policy visits and from its weights."""
        assert self._bias is not None
        if self._bias.basis.size > TUNING.most_terms_for_lp or self._job.deadline.status:
            return
        rule = GreedyRule(self._bias)
        affordable = self._seconds_left / 20 / rule.step_seconds(self._dynamics)
        states = max(min(TUNING.least_states, affordable), TUNING.lp_states)
        sample = sample_of(self._explore(rule, states), TUNING.lp_states, self._dynamics.batch)
        solved = fit_lp(self._dynamics, self._bias, sample, self._starts, self._job.share(0.3))
        step = self._bias.towards(solved, 1 / 3)
        self._race({"the master LP": solved, "a step towards the master LP": step}, states)

    def _follow_advantages(self, degree: int, reserve: float) -> None:
        """Fit the differences between actions, on more rollouts each pass, and leave a reserve."""
        dynamics = self._dynamics
        length = min(TUNING.rollout_length, dynamics.model.horizon or TUNING.rollout_length)
        steps = 3 * length
        terms = max(self._size(degree), TUNING.least_terms)
        wanted = float(TUNING.first_rollouts * terms)
        most = TUNING.most_rollouts * terms
        basis = None
        pooled: Advantages | None = None
        for number in range(TUNING.rollout_passes):
            assert self._bias is not None
            greedy = GreedyRule(self._bias)
            each = steps * greedy.step_seconds(dynamics) * (1 + 3 * TUNING.race_share)
            affordable = 0.9 * (self._seconds_left - reserve) / each
            if self._job.deadline.status or affordable < wanted / 4:
                return
            count = affordable if affordable < 1.6 * wanted else wanted
            # Only its own runs show where a fitted policy goes wrong.
            rule = self._start if self._start_leads and not number else greedy
            seconds = (1.0 if self._is_slow else 0.1) * count * each
            control, walks, states = self._estimate(rule, degree, seconds, basis, 2 * count)
            basis = control.basis
            sample = sample_of(walks, count, max(dynamics.batch // 2, 1))
            seed = (TUNING_SEED, 2, len(self._history))
            job = self._job.share(0.8)
            found = measure_advantages(dynamics, rule, control, sample, length, seed, job)
            self._seconds_left -= found.steps * rule.step_seconds(dynamics)
            pooled = found.plus(pooled, TUNING.memory)
            last = project(dynamics, self._bias, basis, walks)
            fitted = pooled.fit(last, TUNING.ridge)
            proposals = {"rollouts": fitted, "half a step by rollouts": last.towards(fitted, 0.5)}
            events = max(TUNING.race_share * count * steps, states * self._is_slow)
            has_gained = self._race(proposals, events, is_trusted=True)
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

    def _explore(self, rule: ModelRule, states: float) -> Walks:
        seed = (TUNING_SEED, 0, len(self._history))
        # Other actions could tip a slow chain, which is often a loaded one, into growing.
        chance = TUNING.exploration / (TUNING.slow_factor if self._is_slow else 1)
        walks = explore(self._dynamics, rule, states, chance, seed, self._job, self._starts)
        self._seconds_left -= states * rule.step_seconds(self._dynamics)
        if self._dynamics.model.criterion.name == "average":
            self._is_drifting = is_drifting(walks)
            self._drifts += self._is_drifting
            self._starts = last_states(walks) if self._bias else None
        return walks

    def _estimate(
        self,
        rule: ModelRule,
        degree: int,
        seconds: float,
        basis: ModelBasis | None = None,
        least: float = 0,
    ) -> tuple[Bias, Walks, float]:
        """The rule's bias, by runs of about so long; and those runs, with their count of states."""
        dynamics = self._dynamics
        size = self._size(degree)
        wanted = max(TUNING.states_a_term * size, TUNING.least_states)
        wanted *= TUNING.slow_factor if self._is_slow else 1
        # A state's share of the normal equations, and of the features that go into them.
        each = 1e-9 * size * (0.05 * size + 2 * dynamics.targets / dynamics.pairs + 20)
        step = max(rule.step_seconds(dynamics), GreedyRule().step_seconds(dynamics))
        states = max(min(wanted, seconds / (step + each)), least, 4 * size)
        walks = self._explore(rule, states)
        self._seconds_left -= states * each
        basis = basis or ModelBasis.around(sample_of(walks), degree, self._features, self._is_timed)
        foresight = TUNING.first_foresight * 2 ** (self._drifts - 1)
        fading = 1 - 1 / foresight if self._is_drifting else 1.0
        self._control = fit_temporal_differences(dynamics, basis, walks, fading, self._job)
        return self._control, walks, states

    def _race(self, proposals: dict[str, Bias], events: float, is_trusted: bool = False) -> bool:
        """Keep the best of the proposals and the policy so far. Says whether one clearly gained.

        Proposals that are trusted know more than the race does, and win unless they clearly lose.
        """
        if self._job.deadline.status:
            self._bias = self._bias or next(iter(proposals.values()))
            return False
        runs = {name: self._run(GreedyRule(bias), events) for name, bias in proposals.items()}
        name = max(runs, key=lambda name: runs[name].profit)
        best = runs[name]
        held = self._run(GreedyRule(self._bias), events) if self._bias else None
        if held and self._job.deadline.status:  # Runs that were cut short cannot be compared.
            return False
        has_gained = held is None or best.clearly_beats(held)
        if held:
            more, error = difference(next(iter(runs.values())), held)
            self._is_level = abs(more) + error <= TUNING.tolerance * abs(held.profit)
        if held and held.profit >= best.profit and (not is_trusted or held.clearly_beats(best)):
            name = "no change"
            best = held
        else:
            self._bias = proposals[name]
        if held is None or self._start_leads:
            self._start_leads = self._run(self._start, events).profit > best.profit
        seconds = clock.now() - self._started
        self._history.append(Step(len(self._history) + 1, best.profit, math.inf, 0, seconds))
        sign = -1 if self._dynamics.has_only_costs else 1
        figure = interval(sign * best.profit, best.profit_error)
        self._job.progress.say(f"Pass {len(self._history)}, {name}: {figure}")
        return has_gained

    def _run(self, rule: ModelRule, events: float) -> Evaluation:
        seed = (TUNING_SEED, 1, len(self._history))
        runs = Simulation(self._dynamics, rule, self._job, seed, self._control, tuning=SCREENING)
        found = replace(runs, starts=self._starts).evaluate(events)
        self._seconds_left -= found.events * rule.step_seconds(self._dynamics)
        return found
