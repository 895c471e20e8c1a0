"""Handing a user an example to edit."""

from __future__ import annotations

import contextlib
from pathlib import Path

from adp.api.loading import load_market
from adp.errors import InputError, suggestion
from adp.examples import EXAMPLES, example_file
from adp.examples.city import generate_city
from adp.files.atomic import PathLike, writable_folder, write_file
from adp.files.markets.writer import market_bytes
from adp.models.market.market import Market


def example_market(name: str) -> Market:
    """A bundled example, even where the user has a file of the same name."""
    if name not in EXAMPLES:
        raise InputError(
            f'There is no example "{name}".{suggestion(name, EXAMPLES)} '
            f"The examples are {', '.join(EXAMPLES)}."
        )
    source = example_file(name)
    return load_market(source) if source else generate_city()


def example_text(name: str) -> str:
    """An example as TOML, with its comments."""
    market, source = example_market(name), example_file(name)
    return (source.read_bytes() if source else market_bytes(market, Path("city.toml"))).decode()


def copy_example(name: str, path: PathLike) -> Path:
    """Write an example as TOML or as a workbook, by suffix. A file that differs is left alone."""
    target = Path(path)
    is_toml = target.suffix.lower() == ".toml"
    content = example_text(name).encode() if is_toml else market_bytes(example_market(name), target)
    writable_folder(target.parent)
    if not target.exists():
        write_file(target, content)
        return target
    with contextlib.suppress(OSError, InputError):
        # Two savings of one workbook differ in their time stamps.
        if (
            target.read_bytes() == content
            if is_toml
            else load_market(target) == example_market(name)
        ):
            return target
    raise InputError(
        f"{target}: a different file is already there, and was left as it is. "
        "Move it, or choose another place."
    )
