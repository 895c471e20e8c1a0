"""Policies on disk. Loading one needs no solver, no Pyomo and no SymPy."""

from __future__ import annotations

from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from adp.files.atomic import PathLike
from adp.files.stored.document import damaged, read_stored, stored_text
from adp.files.stored.market import market_data, market_from_data
from adp.models.errors import InputError
from adp.models.market.fluid_solution import FluidSolution
from adp.models.market.market import Market
from adp.policies.policy import Part, Policy
from adp.policies.profile import price_table
from adp.policies.rules.listed import ListedRule
from adp.policies.rules.ridge import RidgeRule
from adp.policies.rules.rule import Rule, holds_floats, holds_integers
from adp.policies.rules.smoothed import SmoothedRule
from adp.policies.rules.stepwise import StepwiseRule
from adp.policies.rules.tabular import TabularRule

VERSION = 1

_RULES: dict[str, type[Rule]] = {
    rule.kind: rule for rule in (StepwiseRule, TabularRule, ListedRule, RidgeRule, SmoothedRule)
}


def policy_text(policy: Policy) -> str:
    """The content of a policy file."""
    content = {
        "name": policy.name,
        "parameters": dict(policy.parameters),
        "market": market_data(policy.market),
        "flows": policy.fluid.flows,
        "duals": np.nan_to_num(policy.fluid.duals),
        "parts": [
            {"kind": part.rule.kind, "types": part.types, **_own_fields(part.rule)}
            for part in policy.parts
        ],
    }
    return stored_text("policy", VERSION, content)


def policy_files(policy: Policy) -> dict[str, str]:
    """What a result's folder holds of its policy, by file name."""
    return {"policy.json": policy_text(policy), "prices.csv": price_table(policy)}


def load_policy(path: PathLike, market: Market | None = None) -> Policy:
    """The policy in a file. With `market`, also check that the policy was made for it."""
    path = Path(path)
    document = read_stored(path, "policy", VERSION)
    try:
        policy = _policy(document)
    except InputError as error:
        raise damaged(path, "policy", error.problems[0].rstrip(".")) from None
    except KeyError as error:
        raise damaged(path, "policy", f"{error} is missing or unknown") from None
    except (ValueError, TypeError, IndexError, AttributeError, ArithmeticError):
        raise damaged(path, "policy", "an entry has the wrong form") from None
    if market is not None:
        policy.check(market)
    return policy


def _own_fields(rule: Rule) -> dict[str, Any]:
    return {field.name: getattr(rule, field.name) for field in fields(rule)[1:]}


def _policy(document: dict[str, Any]) -> Policy:
    market = market_from_data(document["market"])
    size, flows, duals = len(market.types), document["flows"], document["duals"]
    if not (holds_floats(flows, len(market.links), least=0) and holds_floats(duals, size)):
        raise InputError("its fluid solution does not fit its market")
    fluid = FluidSolution(market, flows, np.where(market.graph.degrees > 0, duals, np.nan))
    parts = []
    for entry in document["parts"]:
        kind, types = _RULES[entry["kind"]], entry["types"]
        if not (holds_integers(types, None, 0, size - 1) and (np.diff(types) > 0).all()):
            raise InputError("a rule names types that its market lacks")
        rule = kind(fluid.part(types), *(entry[field.name] for field in fields(kind)[1:]))
        if not (rule.fluid.market.graph.degrees.all() and rule.is_sound()):
            raise InputError(f"its {kind.kind} rule does not fit its market")
        parts.append(Part(types, rule))
    return Policy(fluid, tuple(parts), str(document["name"]), dict(document["parameters"]))
