"""The kinds of rule that a policy file can hold."""

from __future__ import annotations

from typing import Any

from adp.errors import InputError
from adp.markets.policies.rules.listed import ListedRule
from adp.markets.policies.rules.neighbourhood import NeighbourhoodRule
from adp.markets.policies.rules.ridge import RidgeRule
from adp.markets.policies.rules.rule import Rule
from adp.markets.policies.rules.smoothed import SmoothedRule
from adp.markets.policies.rules.stepwise import StepwiseRule
from adp.markets.policies.rules.tabular import TabularRule
from adp.models.market.fluid_solution import FluidSolution

RULES: dict[str, type[Rule]] = {
    rule.kind: rule
    for rule in (StepwiseRule, TabularRule, ListedRule, RidgeRule, SmoothedRule, NeighbourhoodRule)
}


def rule_from_data(fluid: FluidSolution, data: dict[str, Any]) -> Rule:
    """The inverse of `Rule.to_data`, vetted so that the kernels stay within their arrays."""
    rule = RULES[data["kind"]].from_data(fluid, data)
    if not (fluid.market.graph.degrees.all() and rule.is_sound()):
        raise InputError(f"its {rule.kind} rule does not fit its market")
    return rule
