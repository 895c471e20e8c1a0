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
    from adp.cli.choices import chosen_solver
    from adp.files.atomic import json_text, writable_folder, write_file
    from adp.fluid_program.solving import fluid

    opened = options.open_market(market, scale, holding_cost, queue_cap)
    folder = out and writable_folder(out)
    solution = fluid(opened, solver=chosen_solver(solver, solver_option, write_lp))
    if folder:
        write_file(folder / "result.json", json_text(solution.to_json()))
    if json:
        print_json(solution.to_json())
        return
    columns = (solution.rates, solution.prices, solution.duals)
    print_table(
        ("type", "rate", "price", "dual", "pool"),
        (
            (label, *(figure(column[k]) for column in columns), str(pool + 1) if pool >= 0 else "-")
            for k, (label, pool) in enumerate(zip(opened.labels, solution.pool_labels, strict=True))
        ),
    )
    print(f"\nPools: {len(solution.pools):,}. Links in use: ", end="")
    print(f"{solution.essential.sum():,} of {len(opened.links):,}.")
    print(f"Fluid value: {figure(solution.value, 8)}. No stable policy earns more.")
