"""Linear programming for your own MDP, and for your changes to any of the product's LPs.

Choose features φ of the state, so that the bias is h = weights·φ. Each state and action is a row

    gain ≥ reward + drift·weights,    drift = the expected change of φ per unit of time.

For any weights, the largest right side bounds every policy's average reward from above.

- `solve_mdp` looks for the weights that make this bound smallest.
- `solve_sampled` fits them on simulated states, for a policy where the states cannot be listed.
- `solve_model` generates the rows of a Pyomo model from `adp.models` that you have extended.
- `built_models` gives every LP that `adp.solve` builds for a problem, to inspect or extend.
"""

from adp.mdp.described import MDP
from adp.mdp.finite import FiniteMDP
from adp.mdp.simulated import Simulator
from adp.models.rows import Rows
from adp.toolkit.bounding import MDPResult, solve_mdp
from adp.toolkit.extending import ModelResult, built_models, solve_model
from adp.toolkit.sampling import SampledResult, solve_sampled

__all__ = [
    "MDP",
    "FiniteMDP",
    "MDPResult",
    "ModelResult",
    "Rows",
    "SampledResult",
    "Simulator",
    "built_models",
    "solve_mdp",
    "solve_model",
    "solve_sampled",
]
