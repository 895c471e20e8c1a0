"""The tuning of the separable methods. *Work* is counted in pairs of a part and a length."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class SeparableTuning:
    """Chosen on airlines, hotels, repair shops and fleets. A unit of work takes 1 to 3 ns."""

    #: A sweep costs this much for each copy beyond its lengths, and each step this much more.
    copy_work: int = 12
    step_work: int = 100
    #: Tables are not tried if one pass over time takes more work, or one sweep more memory.
    most_pass_work: float = 4e9
    most_size: int = 3_000_000
    #: The most entries of a policy's tables over time, which keeps its file to about 20 MB.
    most_entries: int = 2_000_000

    #: In continuous time, the most events that one queue sees in a step. Larger steps understate
    #: the variance, and beyond 1 the recursion is unstable.
    events_per_step: float = 0.25
    #: A horizon has at least so many steps, since values change fast near its end.
    fewest_steps: int = 200
    #: Under a discount, prices follow the time until money is down to this, or for so many steps.
    settled_weight: float = 0.05
    most_early_steps: int = 400
    early_blocks: int = 16
    #: The most prices over all blocks of time. L-BFGS keeps 20 vectors of this size.
    most_prices: int = 100_000

    #: The smoothing widths of the search for prices, as shares of a typical reward.
    widths: tuple[float, ...] = (0.3, 0.1, 0.02, 0.004)
    #: With fewer evaluations than this in all, it starts from the fluid LP and takes fewer widths.
    short_search: int = 120
    short_widths: tuple[float, ...] = (0.1, 0.02)
    #: The evaluations at each width, and the work of all their backward passes together.
    fewest_evaluations: int = 3
    most_evaluations: int = 60
    search_work: float = 1.2e10
    #: One stationary solve costs about as much as so many sweeps.
    stationary_sweeps: int = 600
    #: In continuous time, the work for the certificate's finer steps, and the most to a step.
    certifying_work: float = 5e8
    most_pieces: int = 200

    #: The master LP's knots in time: over all queues, and their range. On an airline of 8 flights,
    #: 10 knots leave the bound of degree 1 within 0.01%, and the LP of degree 4 takes seconds.
    knots_of_queues: int = 80
    knots: tuple[int, int] = (4, 20)
    #: Its prices over all their knots. They change little with time.
    lp_prices: int = 60
    #: Full tables with at most so many weights are also solved by that LP, which ends exactly.
    most_lp_weights: int = 400
    #: The gap at which that LP stops; and a wider one, from so many weights on, to save minutes.
    lp_tolerance: float = 1e-6
    large_lp_tolerance: float = 1e-3
    large_lp_weights: int = 1000

    #: Passes of the projection. On airlines the first gains most, and the sixth nothing.
    passes: int = 6
    #: The runs that give each pass its states, and the times at which they are looked at.
    runs: int = 128
    looks: int = 100
    #: The work of simulating those runs, in decisions times jumps; and that of one backward pass.
    sampling_work: float = 1.5e8
    projection_work: float = 6e8
    #: The states that each step averages over, and those of a stationary sweep. The next step
    #: takes others, so over a horizon few are needed.
    most_states_per_step: int = 32
    most_stationary_states: int = 2000
    #: Newton steps in a stationary pass, and the share of a pass's change that is kept.
    newton_steps: int = 3
    damping: float = 0.5


TUNING = SeparableTuning()
