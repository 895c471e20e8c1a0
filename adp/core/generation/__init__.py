"""Constraint generation for any average-reward MDP. Nothing here knows about queues."""
