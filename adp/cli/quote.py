"""`adp quote`"""

from __future__ import annotations

from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from adp.cli import options
from adp.cli.output import print_json, print_table
from adp.models.errors import InputError
from adp.runtime.figures import figure

if TYPE_CHECKING:
    from adp.serving.quoting import QuoteResult

_MOST_SHOWN = 2000


def command(
    policy: Annotated[
        Path, Argument(metavar="POLICY", help="The policy.json that `adp solve --out` wrote.")
    ],
    queues: Annotated[
        Path, Option(metavar="FILE", help="The queues now waiting: CSV, TSV, xlsx or JSON.")
    ],
    arrival: Annotated[
        str | None,
        Option(metavar="TYPE", help="Match this arrival first. The queues already count it."),
    ] = None,
    market: Annotated[
        str | None,
        Option("--market", metavar="MARKET", help="Refuse a policy made for another market."),
    ] = None,
    sheet: Annotated[
        str | None, Option(metavar="NAME", help="The workbook's sheet that holds the queues.")
    ] = None,
    json: options.Json = False,
    out: options.Out = None,
    scale: options.Scale = 1.0,
    holding_cost: options.HoldingCost = None,
    queue_cap: options.QueueCap = None,
    quiet: options.Quiet = False,
) -> None:
    """Give the prices, and an arrival's matches, for the queues now waiting."""
    from adp.serving.quoting import quote

    if market is None and (scale, holding_cost, queue_cap) != (1.0, None, None):
        raise InputError(
            "--scale, --holding-cost and --queue-cap describe --market, and cannot change a saved "
            "policy. Add --market, or solve again with them."
        )
    opened = None if market is None else options.open_market(market, scale, holding_cost, queue_cap)
    with options.file_warnings():
        result = quote(policy, queues, arrival=arrival, market=opened, sheet=sheet)
    if out:
        result.save(out)
    if json:
        print_json(result.to_json())
        return
    _print_prices(result)
    for match, count in Counter(result.matches).items():
        state = f" in state {result.states[match.state]}" if result.states else ""
        times = f", {count:,} times" if count > 1 else ""
        print(f"Match{state}: server {match.server} with customer {match.customer}{times}.")
    if arrival is not None and not result.matches:
        print("No match: the arrival waits.")


def _print_prices(result: QuoteResult) -> None:
    first = int(result.states is None)
    shown = min(result.queues.size, max(_MOST_SHOWN, len(result.policy.market.types)))
    rows = (
        (*names, f"{queue:,}", figure(price) if rate else "closed", figure(rate))[first:]
        for _, (*names, queue, price, rate) in zip(range(shown), result.rows(), strict=False)
    )
    print_table(("state", "type", "side", "queue", "price", "rate")[first:], rows, 3 - first)
    if shown < result.queues.size:
        print(f"... and {result.queues.size - shown:,} more rows. --out and --json give them all.")
