"""`adp fluid`"""

from __future__ import annotations

from adp.cli import options
from adp.cli.output import print_json, print_table
from adp.models.figures import figure


def command(
    market: options.MarketName,
    json: options.Json = False,
    out: options.Out = None,
    solver: options.Solver = "highs",
    solver_option: options.SolverOptions = None,
    write_lp: options.WriteLp = None,
    scale: options.Scale = 1.0,
    holding_cost: options.HoldingCost = None,
    queue_cap: options.QueueCap = None,
    quiet: options.Quiet = False,
) -> None:
    """Solve the fluid program: the best static rates, prices and flows."""
    from adp.api.fluid import fluid
    from adp.cli.choices import chosen_solver

    opened = options.open_market(market, scale, holding_cost, queue_cap)
    solution = fluid(opened, solver=chosen_solver(solver, solver_option, write_lp), out=out)
    if json:
        print_json(solution.to_json())
        return
    tables = solution.tables
    figures = ["rate", "price", *["admission"] * opened.has_price_limits, "dual"]
    print_table(
        ("type", *figures, "pool"),
        (
            (label, *(figure(row[key]) for key in figures), str(pool + 1) if pool >= 0 else "-")
            for label, row, pool in zip(
                opened.labels, tables["types"], solution.pool_labels, strict=True
            )
        ),
    )
    if limits := tables.get("limits"):
        print()
        print_table(
            ("type", "binding limit", "price", "change in value if it rises by 1, at the margin"),
            (
                (row["type"], row["key"], figure(row["price"]), figure(row["slope"], 4))
                for row in limits
            ),
            names=2,
        )
    print(f"\n{solution.summary}")
