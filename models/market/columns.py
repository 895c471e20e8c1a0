"""The layout of the table of curves: a row for each type, in one array that kernels can read."""

import numpy as np

#: The curve's `Shape`, and its side.
FORM, SIDE, A, B, P = range(5)
#: The worth below which the best rate lies on the straight piece at a price limit.
KINK = 5
#: The largest rate within the price limits.
MOST = 6
#: The rate at which the straight piece ends, and its price.
RATIONED = 7
LIMIT = 8
#: The price limits.
LOW = 9
HIGH = 10
#: The curve's own `max_rate`, and the scale that a formula's rate is divided by.
TOP = 11
STRETCH = 12
#: The slope of R on the straight piece.
SLOPE = 13
#: 1 under the welfare objective.
WELFARE = 14
#: The columns at which a list of prices starts and ends; 0 where there is none.
LIST = 15
LIST_END = 16
#: A formula's row goes on. Its program for the price ends at one column, and that for the marginal
#: revenue at another. Before both stand its worths at some shares of `max_rate`, to bracket roots.
PRICE_END = 17
MARGINAL_END = 18
KNOTS = 19
KNOT_SHARES = np.concatenate([np.logspace(-30, -2.1, 32), np.linspace(1 / 64, 1 - 1e-13, 64)])
KNOT_COUNT = len(KNOT_SHARES)
CODE = KNOTS + KNOT_COUNT

#: The columns of one entry of a list, and their number. It is the best from its FROM_WORTH to the
#: next entry's. Rates ascend from a first entry that closes the type.
LISTED_RATE, LISTED_REVENUE, LISTED_PRICE, FROM_WORTH, ENTRY = range(5)
#: A sum of flows may miss a listed rate by this share.
ROUNDING = 1e-9
