"""`adp check`"""

from __future__ import annotations

from adp.cli import options
from adp.cli.output import print_json
from adp.models.figures import figure

_MOST_NAMED = 10


def command(
    market: options.MarketName,
    json: options.Json = False,
    scale: options.Scale = 1.0,
    holding_cost: options.HoldingCost = None,
    queue_cap: options.QueueCap = None,
    quiet: options.Quiet = False,
) -> None:
    """Validate a market and describe it."""
    from adp.api.check import check

    found = check(options.open_market(market, scale, holding_cost, queue_cap))
    if json:
        print_json(found.to_json())
        return
    print(f"{found.name}: valid.")
    print(f"  Server types     {found.servers:,}")
    print(f"  Customer types   {found.customers:,}")
    print(f"  Links            {found.links:,}")
    print(f"  Connected parts  {found.components:,}")
    print("  Curves           " + ", ".join(f"{n:,} {kind}" for kind, n in found.curves.items()))
    print(f"  Holding cost     {_span(found.holding_costs)}")
    print(f"  Max rate         {_span(found.max_rates)}")
    print(f"  Queue cap        {found.queue_cap or 'none'}")
    if found.isolated:
        more = ", ..." if len(found.isolated) > _MOST_NAMED else ""
        print(f"  Isolated, so closed: {', '.join(found.isolated[:_MOST_NAMED])}{more}")


def _span(values: list[float]) -> str:
    low, high = figure(min(values)), figure(max(values))
    return low if low == high else f"{low} to {high}"
