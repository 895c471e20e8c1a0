"""Keys of a market's results that mean nothing for a process. Readers expect them, as null."""

#: In every result.
MARKET_KEYS = dict.fromkeys(
    (
        "fluid_bound",
        "loss",
        "sampled_bound",
        "sampled_bound_error",
        "sampled_gap",
        "coefficients",
        "revenue",
        "pay",
        "matches",
        "abandoned",
        "cash_profit",
        "cash_profit_error",
        "max_rates",
    )
)
#: In a comparison.
MARKET_FACTS = dict.fromkeys(("currency", "time_unit", "max_rates", "fluid_bound"))
