"""A policy for a market of any size, from the master LP on the states that its own runs visit.

Each pass samples states under the greedy rule of the last weights, and solves the LP on them. The
best pass is kept. A last step then gives each set a weight of its own: by the same LP where the
weights are few, and by `refinement.py` where they are many. None of this proves a bound.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from adp.core.descent import coordinate_descent
from adp.core.evaluation import TUNING
from adp.core.sampled_lp import SampleFit, TailOracle, fit_passes, fit_sample
from adp.files.stored.document import digest
from adp.markets.methods import holding
from adp.markets.methods.attempt import PartAttempt
from adp.markets.methods.plug_in import PlugIn, Product
from adp.markets.methods.refinement import Moments, Refinement
from adp.markets.methods.request import MarketRequest
from adp.markets.oracles.sampled import SampledStates, States
from adp.markets.policies.rules.neighbourhood import NeighbourhoodRule
from adp.markets.policies.rules.rule import Rule
from adp.markets.simulator.control import settling_ticks
from adp.markets.simulator.ledger import losses
from adp.markets.simulator.replication import Run, Setup, replicate
from adp.markets.simulator.trials import Trials
from adp.models.arrays import Floats
from adp.models.bases.windowed import WindowedBasis, neighbourhood_basis, windowed_ridge_basis
from adp.models.market.fluid_solution import FluidSolution
from adp.models.programs.sampled import sampled_lp
from adp.runtime.job import Job
from adp.runtime.progress import Step, steps_from_table, steps_table
from adp.runtime.status import worst_status

Build = Callable[[Floats], Rule]

#: The share of the states that the LP minds, for a basis of lone types and for a richer one.
_POOR_TAIL = 0.8
_RICH_TAIL = 0.2
#: On a city the LP's few weights are only a start for the refinement.
_PASSES = 4
_PASSES_ON_A_CITY = 2
_MOST_STATES = 3000
_LEAST_STATES = 100
#: A pass of the LP samples at most this many states × types × weights.
_MOST_ENTRIES = 1.5e6
#: With more weights than this the LP needs too many rounds, and the refinement takes over.
_MOST_UNTIED_WEIGHTS = 60


class _Pass(NamedTuple):
    """A refining pass: its number of states, and the share of its step that is taken."""

    states: int
    damping: float


#: Early passes are short, so that a time limit finds something done. Late ones average their noise
#: away.
_EARLY = _Pass(3000, 1.0)
_MIDDLE = _Pass(6000, 1.0)
_LATE = _Pass(12000, 0.7)
_REFINING = (_EARLY, _EARLY, _EARLY, _MIDDLE, _MIDDLE, _LATE, _LATE._replace(damping=0.5))
#: A pass's states come from this many runs, whatever the number of workers.
_RUNS = 4
#: States are a tick apart for each type, and at least this many. Half that costs New York's policy
#: 1% more loss.
_LEAST_TICKS_A_STATE = 100
#: A trial of a small market has this many ticks. A large one averages its own noise.
_TRIAL_TICKS = 1.5e6
_TYPES_IN_A_SMALL_MARKET = 100
#: The last refining pass is kept unless an earlier point loses less by this share.
_ASTRAY = 0.01
#: The factor by which a bias is tried steeper and flatter.
_STEEPER = 1.3
_DROPPED = (
    "The checkpoint's tuning trials were of the smoothed policy, which is no longer fitted, so "
    "they were dropped. Its LP rows were kept."
)


def _accepts(fluid: FluidSolution, method: MarketRequest) -> bool:
    """Any market. At degree 1 there is nothing to fit."""
    return method.states != "box" and method.degree != 1


def _attempts(
    name: str, fluid: FluidSolution, method: MarketRequest, job: Job
) -> list[PartAttempt]:
    if method.basis == "ridge":
        return [sampled_attempt(name, windowed_ridge_basis(fluid), method, job)]
    degree = method.degree or 2
    is_polynomial = method.basis == "polynomial"
    basis = neighbourhood_basis(fluid, degree, (0.0,) if is_polynomial else method.radii)
    found = sampled_attempt(name, basis, method, job)
    if is_polynomial and isinstance(found.rule, NeighbourhoodRule):
        coefficients, windows = found.rule.polynomials(degree)
        found = replace(found, coefficients=coefficients, windows=windows)
    return [found]


def sampled_attempt(
    name: str, basis: WindowedBasis, method: MarketRequest, job: Job
) -> PartAttempt:
    """The greedy rule of a basis's best weights, judged on common random numbers."""
    if interval := basis.fluid.market.reprice_every:
        return _held_attempt(name, basis, method, interval, job)
    name = f"{name} sampled {method.name}"
    job.progress.say(f"Fitting {basis.features:,} weights by the master LP on sampled states")
    tail = _POOR_TAIL if len(basis.sets.members) == len(basis.sets) else _RICH_TAIL
    fit = _lp_passes(name, basis, basis.start, tail, job.share(0.35 if len(basis.sets) > 1 else 1))
    rule = NeighbourhoodRule.greedy(basis, fit.weights)
    statuses = [fit.status]
    if len(basis.sets) > 1 and not job.deadline.status:
        job.progress.say(f"Giving each of {len(basis.sets):,} sets weights of its own")
        untied, start = basis.untied(fit.weights)
        if untied.features <= _MOST_UNTIED_WEIGHTS:
            fit = _lp_passes(f"{name} untied", untied, start, _RICH_TAIL, job)
            rule = NeighbourhoodRule.greedy(untied, fit.weights)
            status = fit.status
        else:
            rule, status = _refined(f"{name} refined", Refinement(basis, rule), job)
        statuses.append(status)
    status = worst_status([*statuses, job.deadline.status])
    warnings = (_DROPPED,) if job.checkpoint.discard(" smoothed ") else ()
    types = len(basis.fluid.rates)
    return PartAttempt(
        method.name, types, status, history=fit.history, rule=rule, warnings=warnings
    )


def _held_attempt(
    name: str, basis: WindowedBasis, method: MarketRequest, interval: float, job: Job
) -> PartAttempt:
    """Fit as if prices followed the queues, then tune with the interval in force."""
    live = replace(basis.fluid, market=replace(basis.fluid.market, reprice_every=None))
    found = sampled_attempt(name, replace(basis, fluid=live), method, job.share(0.6))
    assert isinstance(found.rule, NeighbourhoodRule)
    job.progress.say("Tuning the policy for prices that are held")
    build = partial(holding.stretch, replace(found.rule, fluid=basis.fluid), interval)
    measure = partial(_timely_losses, f"{name} held {digest(found.rule.increments)}", build, job)
    rule = build(coordinate_descent(measure, np.zeros(3), holding.AXES, holding.MOST_STEPS))
    return replace(found, rule=rule, status=worst_status([found.status, job.deadline.status]))


def _lp_passes(name: str, basis: WindowedBasis, start: Floats, tail: float, job: Job) -> SampleFit:
    """Of `start` and each pass's weights, those whose rule loses least, with the last LP's run."""
    key = f"{name} {digest(start, job.effort)}"
    if saved := job.checkpoint.read(key, partial(_restored, len(start))):
        return saved
    build = partial(NeighbourhoodRule.greedy, basis)
    own = job.share(0.8)
    affordable = _MOST_ENTRIES * min(job.effort, 4) / (len(basis.fluid.rates) * len(start))
    count = int(np.clip(affordable, _LEAST_STATES, _MOST_STATES * math.sqrt(min(job.effort, 16))))
    model = sampled_lp(len(start), basis.concavity_rows())
    # The first pass's loss scales the rows of all.
    units: list[float] = []

    def sample(weights: Floats, number: int) -> States:
        runs = own.workers.map(replicate, _runs(build(weights), count, (len(start), number), own))
        units.append(float(np.mean([losses(basis.fluid, run).sum() for run in runs])))
        return np.concatenate([run.states for run in runs])

    def fit(samples: Sequence[States], weights: Floats, _: int) -> SampleFit:
        features = [basis.table @ unit for unit in np.eye(len(start))]
        states = SampledStates(build(weights), features, np.concatenate(samples))
        oracle = TailOracle(states, tail, units[0] or 1.0)
        return fit_sample(model.clone(), oracle, weights, own, basis.fluid.value)

    points = [start]
    history: tuple[Step, ...] = ()
    passes = _PASSES if affordable > _MOST_STATES / 4 else _PASSES_ON_A_CITY
    for found in fit_passes(start, passes, sample, fit, own):
        history = found.history
        # An LP that was cut short can be worse than its start, and there may be no time to tell.
        if not own.deadline.status:
            points.append(found.weights)
    best = _best(name, build, points, job)
    status = worst_status([own.deadline.status, job.deadline.status])
    if status == "converged":
        job.checkpoint.put(key, {"weights": best, "history": steps_table(history)})
    return SampleFit(status, best, history)


def _restored(features: int, entry: dict[str, Any]) -> SampleFit:
    history = tuple(steps_from_table(entry["history"]))
    return SampleFit("converged", _finite(features, entry["weights"]), history)


def _finite(size: int, entry: Any) -> Floats:
    return np.asarray_chkfinite(entry, np.float64).reshape(size)


def _refined(name: str, refinement: Refinement, job: Job) -> tuple[NeighbourhoodRule, str]:
    """The refinement's last point unless it went astray, and whether all passes were made."""
    own = job.share(0.8)
    points = [refinement.origin]
    # More effort adds passes at the end, whose ever shorter steps average them.
    further = [
        _LATE._replace(damping=1 / (3 + n)) for n in range(math.ceil(3.5 * (job.effort - 1)))
    ]
    name = f"{name} {digest(refinement.start.increments)}"
    for number, (states, damping) in enumerate([*_REFINING, *further]):
        count = max(int(states * min(job.effort, 1)), _EARLY.states)
        point = points[-1]
        key = f"{name} {digest(point, count, number)}"
        if (saved := job.checkpoint.read(key, partial(_finite, len(point)))) is not None:
            points.append(saved)
            continue
        if own.deadline.status:
            break
        runs = _runs(refinement.rule(point), count, (0, number), own)
        moments = own.workers.map(_Measure(refinement, point), runs)
        if own.deadline.status:
            break
        points.append(refinement.improved(point, moments, damping))
        job.checkpoint.put(key, points[-1])
    status = worst_status([own.deadline.status])
    best = _best(name, refinement.rule, [points[0], *points[1:][-2:]], job.share(0.5), _ASTRAY)
    return _steepened(f"{name} {digest(best)}", refinement.rule(best), job), status


def _steepened(name: str, rule: NeighbourhoodRule, job: Job) -> NeighbourhoodRule:
    """Least squares leaves a bias too flat. A parabola through three trials says by how much."""
    build = partial(_steeper, rule)
    measure = partial(_timely_losses, name, build, job)
    return build(coordinate_descent(measure, np.zeros(1), [0], 1))


def _steeper(rule: NeighbourhoodRule, point: Floats) -> NeighbourhoodRule:
    return rule.scaled(_STEEPER**point)


@dataclass(frozen=True, eq=False)
class _Measure:
    refinement: Refinement
    point: Floats

    def __call__(self, run: Run) -> Moments:
        states = replicate(run).states
        if states is None or run.deadline.status:
            return []
        return self.refinement.moments(self.point, states)


def _runs(rule: Rule, count: int, stream: tuple[int, int], job: Job) -> list[Run]:
    """Runs that sample `count` states between them, far enough apart to differ."""
    ticks_a_state = max(len(rule.fluid.rates), _LEAST_TICKS_A_STATE)
    settling = settling_ticks(rule) * max(count / _LATE.states, 0.25)
    # A fifth of each run is its warm-up.
    ticks = math.ceil(max(1.25 * ticks_a_state * count, 3 * settling) / _RUNS)
    setup = Setup.of(rule)
    seeds = [(job.seed, TUNING, *stream, n) for n in range(_RUNS)]
    states = math.ceil(count / _RUNS)
    return [Run(setup, seed, ticks, deadline=job.deadline, states=states) for seed in seeds]


def _best(name: str, build: Build, points: list[Floats], job: Job, slack: float = 0.0) -> Floats:
    """The last point that loses within a share `slack` of the least. Without time, the last."""
    if job.deadline.status or all((point == points[0]).all() for point in points):
        return points[-1]
    found = _losses(name, build, points, job)
    return points[int(np.flatnonzero(found <= found.min() + slack * abs(found.min()))[-1])]


def _timely_losses(name: str, build: Build, job: Job, points: list[Floats]) -> Floats | None:
    found = None if job.deadline.status else _losses(name, build, points, job)
    return None if job.deadline.status else found


def _losses(name: str, build: Build, points: list[Floats], job: Job) -> Floats:
    rule = build(points[0])
    size = len(rule.fluid.rates)
    usual = _TRIAL_TICKS * min(1, _TYPES_IN_A_SMALL_MARKET / size) * job.effort
    ticks = max(usual, settling_ticks(rule) * min(job.effort, 1))
    trials = Trials(name, build, np.zeros(size, np.int64), job)
    return trials.losses(points, ticks, [0] * len(points))[:, 0]


PLUG_IN = PlugIn(Product.POLICY, _accepts, _attempts, 2.0)
