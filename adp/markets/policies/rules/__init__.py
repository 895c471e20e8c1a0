"""The kinds of rule that a policy is made of."""
