"""Evaluation of a policy: by simulation, or exactly where the chain is small."""
