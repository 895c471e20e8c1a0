"""`adp build`"""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

from typer import Option

from adp.cli import log_options, options
from adp.cli.output import print_json, warn


def command(
    log: log_options.Log,
    out: Annotated[Path, Option(metavar="MARKET", help="The market to write: .toml or .xlsx.")],
    demand_elasticity: Annotated[
        float, Option(metavar="E", help="The % change in customers for 1% more fare, such as -2.")
    ],
    supply_elasticity: Annotated[
        float, Option(metavar="E", help="The % change in servers for 1% more pay, such as 1.2.")
    ],
    holding_cost: Annotated[
        float, Option(metavar="S", help="The cost of one customer or server waiting for an hour.")
    ],
    regions: Annotated[
        str, Option(metavar="auto|none|N", help="Merge thin zones, none, or until N are left.")
    ] = "auto",
    served_share: Annotated[
        float, Option(metavar="V", help="The share of customers who are served today.")
    ] = 0.9,
    patience: Annotated[
        float,
        Option(
            metavar="T", help="Mean hours until a customer gives up.", show_default="10 minutes"
        ),
    ] = 1 / 6,
    server_patience: Annotated[
        float, Option(metavar="T", help="Mean hours until a server gives up.")
    ] = 1.0,
    links: Annotated[
        Path | None, Option(metavar="FILE", help="A table of the zones that can serve each other.")
    ] = None,
    reach: Annotated[
        float, Option(metavar="MINUTES", help="Without --links, link zones this close by trip.")
    ] = 8.0,
    by: Annotated[
        str | None, Option(metavar="hour", help="Give the market a schedule of the day.")
    ] = None,
    currency: Annotated[str | None, Option(metavar="SIGN", help="The unit of money.")] = None,
    time: log_options.Time = None,
    date: log_options.Date = None,
    origin: log_options.Origin = None,
    destination: log_options.Destination = None,
    end_time: log_options.EndTime = None,
    fare: log_options.Fare = None,
    flat_fare: log_options.FlatFare = None,
    pay: log_options.Pay = None,
    pay_share: log_options.PayShare = None,
    sample_share: log_options.SampleShare = None,
    time_zone: log_options.TimeZone = None,
    day_first: log_options.DayFirst = None,
    since: log_options.Since = None,
    until: log_options.Until = None,
    json: options.Json = False,
    quiet: options.Quiet = False,
) -> None:
    """Make a market, in hours, from a log of trips."""
    # Each flag is the keyword of the same name.
    keywords = {name: value for name, value in locals().items() if name != "json"}
    from adp.markets.logs.build import build

    with options.file_warnings():
        result = build(**keywords)
    warn(result.warnings)
    if json:
        print_json(result.to_json())
    else:
        print(result.summary)
