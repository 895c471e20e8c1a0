"""`adp check`"""

from __future__ import annotations

from adp.cli import options
from adp.cli.output import print_json, warn


def command(
    market: options.SubjectName,
    json: options.Json = False,
    scale: options.Scale = 1.0,
    holding_cost: options.HoldingCost = None,
    queue_cap: options.QueueCap = None,
    quiet: options.Quiet = False,
) -> None:
    """Validate a market, a process or a model, and describe it."""
    from adp.api.check import check

    found = check(options.open_subject(market, scale, holding_cost, queue_cap))
    warn(found.warnings)
    if json:
        print_json(found.to_json())
    else:
        print(found.summary)
