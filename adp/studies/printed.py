"""The figures that the paper and its erratum print, and why some differ from those computed.

Nothing here enters a computation.
"""

from __future__ import annotations

#: The columns of Tables 1 and 2, each with one unit of its last printed digit.
COLUMNS = {
    "lp_intercept": 0.01,
    "lp_slope": 0.001,
    "lp_bound": 0.01,
    "exact_intercept": 0.01,
    "exact_slope": 0.001,
    "optimum": 0.01,
}

#: By market and holding cost, as printed. Table 2 has c0 and c1 under each other's headings, and
#: here each stands in the column where it belongs.
TABLES = {
    "link-power": {
        0.01: (-1.73, -0.007, 3.07, -1.69, -0.008, 3.03),
        0.02: (-1.73, -0.010, 3.07, -1.80, -0.013, 3.03),
        0.05: (-1.73, -0.013, 3.06, -1.89, -0.019, 3.03),
        0.1: (-1.73, -0.014, 3.06, -2.05, -0.025, 2.95),
        0.2: (-1.73, -0.016, 3.06, -2.59, -0.034, 2.8),
        0.5: (-1.73, -0.017, 3.06, -2.59, -0.051, 2.48),
    },
    "link-linear": {
        0.01: (-2.49, -0.014, 3.11, -2.51, -0.016, 3.06),
        0.02: (-2.49, -0.020, 3.10, -2.51, -0.023, 3.02),
        0.05: (-2.48, -0.032, 3.09, -2.52, -0.037, 2.93),
        0.1: (-2.48, -0.048, 3.07, -2.53, -0.054, 2.81),
        0.2: (-2.46, -0.071, 3.04, -2.55, -0.081, 2.63),
        0.5: (-2.44, -0.121, 2.98, -2.58, -0.144, 2.24),
    },
}

#: The erratum's simulated loss under max-weight matching, with its stated error, by η.
MAX_WEIGHT_LOSSES = {
    10: (7.84, 0.01),
    100: (23.29, 0.06),
    1000: (73.87, 0.81),
    10_000: (262.49, 12.3),
}

#: Each cause of a disagreement, under the word that the tables use for it.
CAUSES = {
    "one step": (
        "The printed intercept of the exact fit matches that of h(z + 1) − h(z), while the "
        "printed intercept of the LP matches that of h(z) − h(z − 1). Both are computed here from "
        "the second. Adding c1 converts it into the first, and then the figures agree."
    ),
    "above the optimum": (
        "The printed profit exceeds a certified upper bound on the optimum of this market, so no "
        "policy earns it. A value iteration that is stopped before it settles can report such a "
        "figure; the paper gives too little detail to confirm that this happened."
    ),
    "other bias": (
        "The printed coefficient is not the regression of the optimal bias. It comes from the "
        "same value iteration as Table 1's profits, most of which are too high, so the bias that "
        "was fitted is probably not the optimal one. The paper does not print it."
    ),
    "misprint": (
        "The printed −2.59 repeats the row below it. The 24% error printed in the same row implies "
        "about −2.28, which is near the computed value."
    ),
    "stopped early": (
        "The printed bound is valid, but not the LP's optimum: here the master value and the "
        "certified bound meet at a lower profit, with a steeper bias. The paper's Algorithm 3 "
        "stops when its iterates stop moving, which need not be at the optimum."
    ),
    "unexplained": "No cause is known.",
}

#: The causes that no rule can tell from the figures, by market, holding cost and column.
KNOWN_CAUSES = {
    ("link-power", 0.01, "exact_intercept"): "other bias",
    ("link-power", 0.01, "exact_slope"): "other bias",
    ("link-power", 0.2, "exact_intercept"): "misprint",
    ("link-power", 0.2, "exact_slope"): "other bias",
    ("link-power", 0.5, "exact_intercept"): "other bias",
    ("link-power", 0.5, "exact_slope"): "other bias",
    ("link-linear", 0.5, "lp_slope"): "stopped early",
    ("link-linear", 0.5, "lp_bound"): "stopped early",
}
