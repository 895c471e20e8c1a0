"""`adp replay`"""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from adp.cli import log_options, options
from adp.cli.output import deliver
from adp.files.atomic import writable_folder


def command(
    policy: Annotated[
        Path, Argument(metavar="POLICY", help="The policy.json that `adp solve --out` wrote.")
    ],
    log: log_options.Log,
    adapt: Annotated[bool, Option("--adapt", help="Learn the volumes along the way.")] = False,
    trips: Annotated[int, Option(metavar="N", min=2, help="Replay the first N trips.")] = 200_000,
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
    out: options.Out = None,
    time_limit: options.TimeLimit = None,
    seed: options.Seed = 0,
    workers: options.Workers = None,
    quiet: options.Quiet = False,
) -> None:
    """Run a policy and the baselines against the arrivals in a log of trips."""
    # Each flag is the keyword of the same name.
    keywords = {name: value for name, value in locals().items() if name not in ("json", "out")}
    from adp.markets.logs.replay import replay

    folder = out and writable_folder(out)
    with options.file_warnings():
        result = replay(**keywords)
    deliver(result, json, folder, quiet)
