"""The hindsight bound: a sampled bound on profit, by information relaxation.

docs/method.md gives the argument. `relaxation` states what the planner pays, `network` turns a
sample into a min-cost flow, `flow` solves it, and `sampling` tunes the tax and runs the samples.
"""

from adp.markets.hindsight.bound import SampledBound, refusal, sampled_bound

__all__ = ["SampledBound", "refusal", "sampled_bound"]
