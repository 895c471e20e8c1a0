"""Dynamic pricing and matching for two-sided markets, with certified bounds.

The names in `__all__` are the public interface, with those of `adp.models` and `adp.toolkit`.
Each is imported when it is first used.
"""

from typing import TYPE_CHECKING

from adp.models.lazy import lazy_exports

if TYPE_CHECKING:
    from adp.checking import CheckResult, check
    from adp.examples.city import generate_city
    from adp.files.market_file import load_market
    from adp.files.market_writer import save_market
    from adp.files.policy_file import load_policy
    from adp.fitting.fit import fit
    from adp.fitting.result import FitResult
    from adp.fluid_program import fluid
    from adp.models.curves import Exponential, Formula, Linear, Logit, Power
    from adp.models.errors import InputError
    from adp.models.market import Link, Market, Type
    from adp.models.pools import FluidSolution
    from adp.optimum.exact import exact
    from adp.optimum.result import ExactResult
    from adp.policies.family import Family
    from adp.policies.policy import Policy
    from adp.quoting import QuoteResult, quote
    from adp.simulation.simulate import SimulationResult, simulate
    from adp.solvers.availability import available_solvers
    from adp.solvers.base import Solver
    from adp.solvers.errors import SolverError
    from adp.solving.result import SolveResult
    from adp.solving.solve import solve
    from adp.studies.compare import compare
    from adp.studies.compare_result import CompareResult
    from adp.studies.reproduce import reproduce
    from adp.studies.reproduce_result import ReproduceResult
    from adp.studies.scale import scale
    from adp.studies.scale_result import ScaleResult
    from adp.studies.sweep import SweepResult, family_policy, sweep

__all__ = [
    "CheckResult", "CompareResult", "ExactResult", "Exponential", "Family", "FitResult",
    "FluidSolution", "Formula", "InputError", "Linear", "Link", "Logit", "Market", "Policy",
    "Power", "QuoteResult", "ReproduceResult", "ScaleResult", "SimulationResult", "SolveResult",
    "Solver", "SolverError", "SweepResult", "Type", "available_solvers", "check", "compare",
    "exact", "family_policy", "fit", "fluid", "generate_city", "load_market", "load_policy",
    "quote", "reproduce", "save_market", "scale", "simulate", "solve", "sweep",
]  # fmt: skip

if not TYPE_CHECKING:
    __getattr__, __dir__ = lazy_exports(
        __name__,
        {
            "adp.checking": ["CheckResult", "check"],
            "adp.examples.city": ["generate_city"],
            "adp.files.market_file": ["load_market"],
            "adp.files.market_writer": ["save_market"],
            "adp.files.policy_file": ["load_policy"],
            "adp.fitting.fit": ["fit"],
            "adp.fitting.result": ["FitResult"],
            "adp.fluid_program": ["fluid"],
            "adp.models.curves": ["Exponential", "Formula", "Linear", "Logit", "Power"],
            "adp.models.errors": ["InputError"],
            "adp.models.market": ["Link", "Market", "Type"],
            "adp.models.pools": ["FluidSolution"],
            "adp.optimum.exact": ["exact"],
            "adp.optimum.result": ["ExactResult"],
            "adp.policies.family": ["Family"],
            "adp.policies.policy": ["Policy"],
            "adp.quoting": ["QuoteResult", "quote"],
            "adp.simulation.simulate": ["SimulationResult", "simulate"],
            "adp.solvers.availability": ["available_solvers"],
            "adp.solvers.base": ["Solver"],
            "adp.solvers.errors": ["SolverError"],
            "adp.solving.result": ["SolveResult"],
            "adp.solving.solve": ["solve"],
            "adp.studies.compare": ["compare"],
            "adp.studies.compare_result": ["CompareResult"],
            "adp.studies.reproduce": ["reproduce"],
            "adp.studies.reproduce_result": ["ReproduceResult"],
            "adp.studies.scale": ["scale"],
            "adp.studies.scale_result": ["ScaleResult"],
            "adp.studies.sweep": ["SweepResult", "family_policy", "sweep"],
        },
    )
