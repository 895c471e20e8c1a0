"""`adp quote`"""

from __future__ import annotations

import contextlib
import sys
from collections import Counter
from collections.abc import Mapping
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, cast

from typer import Argument, Option

from adp.cli import options
from adp.cli.output import print_json, print_table
from adp.errors import InputError
from adp.models.figures import figure

if TYPE_CHECKING:
    from adp.markets.serving.loading import TimedPolicy
    from adp.markets.serving.quoting import QuoteResult
    from adp.runtime.settings import Settings

_MOST_SHOWN = 2000


def command(
    policy: Annotated[
        Path, Argument(metavar="POLICY", help="The policy.json that `adp solve --out` wrote.")
    ],
    queues: Annotated[
        Path | None, Option(metavar="FILE", help="The queues now waiting: CSV, TSV, xlsx or JSON.")
    ] = None,
    arrival: Annotated[
        str | None,
        Option(metavar="TYPE", help="Match this arrival first. The queues already count it."),
    ] = None,
    time: Annotated[
        str | None,
        Option(
            metavar="T",
            help="The moment, under a schedule or a horizon: a number, or such as 17:30.",
        ),
    ] = None,
    stream: Annotated[
        bool, Option("--stream", help="Dispatch: answer each line of JSON on standard input.")
    ] = False,
    adapt: Annotated[
        bool, Option("--adapt", help="With --stream: learn the volumes from the arrivals.")
    ] = False,
    state: Annotated[
        Path | None,
        Option(metavar="FILE", help="With --stream: keep every event here, and carry on from it."),
    ] = None,
    lateness: Annotated[
        float | None,
        Option(
            metavar="T",
            help="With --stream: take events this late, in the market's unit. Default: a minute.",
        ),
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
    """Give the prices and matches for the queues now waiting, or for a stream of events."""
    from adp.api.quote import attach_policy, quote
    from adp.markets.serving.loading import is_for_market, open_policy
    from adp.runtime.settings import save_result

    if stream:
        flags = {"queues": queues, "arrival": arrival, "time": time, "sheet": sheet, "out": out}
        _refuse(flags, "does not go with --stream, which takes its events from standard input")
    else:
        _refuse(
            {"adapt": adapt, "state": state, "lateness": lateness is not None}, "needs --stream"
        )
        if queues is None:
            raise InputError("Say who is waiting with --queues FILE, or send events to --stream.")
    if market is None:
        changes = {"scale": scale, "holding_cost": holding_cost, "queue_cap": queue_cap or "file"}
        opened = attach_policy(policy, None, cast("Settings", changes))
    else:
        subject = options.open_subject(market, scale, holding_cost, queue_cap).subject
        opened = attach_policy(policy, subject, {})
    if stream:
        _dispatch(open_policy(opened), adapt, state, lateness)
        return
    with options.file_warnings():
        result = quote(opened, queues, arrival=arrival, time=time, sheet=sheet)
    if out:
        save_result(result, out)
    if json:
        print_json(result.to_json())
        return
    if not is_for_market(opened):
        print(result.summary)
        return
    _print_prices(result)
    for match, count in Counter(result.matches).items():
        where = f" in state {result.states[match.state]}" if result.states else ""
        times = f", {count:,} times" if count > 1 else ""
        print(f"Match{where}: server {match.server} with customer {match.customer}{times}.")
    if arrival is not None and not result.matches:
        print("No match: the arrival waits.")
    if result.holding:
        print(result.holding)


def _refuse(flags: Mapping[str, object], cause: str) -> None:
    if given := [f"--{name} {cause}. Leave it out." for name, value in flags.items() if value]:
        raise InputError(*given)


def _dispatch(policy: TimedPolicy, adapt: bool, state: Path | None, lateness: float | None) -> None:
    from adp.markets.serving.stream import serve_lines

    with contextlib.suppress(BrokenPipeError):
        serve_lines(policy, sys.stdin.buffer, sys.stdout, adapt, state, lateness)


def _print_prices(result: QuoteResult) -> None:
    shown = min(result.queues.size, max(_MOST_SHOWN, len(result.policy.market.types)))
    records = list(islice(result.records(), shown))
    header = list(records[0]) if records else []
    rows = ([_cell(record, key) for key in header] for record in records)
    print_table(header, rows, 2 + (result.states is not None))
    if shown < result.queues.size:
        print(f"... and {result.queues.size - shown:,} more rows. --out and --json give them all.")


def _cell(record: dict[str, Any], key: str) -> str:
    value = record[key]
    if key == "price" and not record["rate"]:
        return "closed"
    if key == "admission":
        return f"{value:.0%}"
    return value if isinstance(value, str) else f"{value:,}" if key == "queue" else figure(value)
