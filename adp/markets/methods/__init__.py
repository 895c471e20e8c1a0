"""The ways to a bound or a policy, and the choice among them."""
