"""The hindsight bound: a sampled bound on profit, by information relaxation.

docs/method.md gives the argument. `relaxation` states what the planner pays, `network` turns a
sample into a min-cost flow, and `flow` solves it. `penalty` charges for foresight, `foresight`
measures what a plan still gained by it, and `sampling` tunes the penalty and runs the samples.
"""

from adp.markets.hindsight.bound import SampledBound, refusal, sampled_bound

__all__ = ["SampledBound", "refusal", "sampled_bound"]
