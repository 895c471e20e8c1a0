"""Handing a user an example to edit."""

from __future__ import annotations

import contextlib
from pathlib import Path

from adp.errors import InputError, suggestion
from adp.examples import EXAMPLES, MODEL_EXAMPLES, example_file, model_file
from adp.examples.city import generate_city
from adp.files.atomic import PathLike, writable_folder, write_file
from adp.files.markets.writer import market_bytes
from adp.files.processes import PROCESS_EXAMPLES, read_process
from adp.markets.loading import load_market
from adp.models.dynamics.process import Process
from adp.models.market.market import Market

#: Markets, processes and models, each with a line about it.
ALL_EXAMPLES = EXAMPLES | PROCESS_EXAMPLES | MODEL_EXAMPLES


def example(name: str) -> Market | Process:
    """A bundled market or process, even where the user has a file of the same name."""
    source = _source(name)
    if source is None:
        return generate_city()
    return read_process(source) if name in PROCESS_EXAMPLES else load_market(source)


def example_filename(name: str) -> str:
    """What a copy of an example is called."""
    return model_file(name).name if name in MODEL_EXAMPLES else f"{name}.toml"


def example_text(name: str) -> str:
    """An example as TOML, or a model as Python, with its comments."""
    source = _source(name)
    return (source.read_bytes() if source else _saved(name, Path("city.toml"))).decode()


def _source(name: str) -> Path | None:
    if name not in ALL_EXAMPLES:
        raise InputError(
            f'There is no example "{name}".{suggestion(name, ALL_EXAMPLES)} '
            f"The examples are {', '.join(ALL_EXAMPLES)}."
        )
    if name in MODEL_EXAMPLES:
        return model_file(name)
    return example_file(f"processes/{name}" if name in PROCESS_EXAMPLES else name)


def _saved(name: str, target: Path) -> bytes:
    if name in MODEL_EXAMPLES or not isinstance(market := example(name), Market):
        kind = "model" if name in MODEL_EXAMPLES else "process"
        raise InputError(f"{name} is a {kind}, which has no workbook. Copy it with --out.")
    return market_bytes(market, target)


def copy_example(name: str, path: PathLike) -> Path:
    """Write an example as text or as a workbook, by suffix. A file that differs is left alone."""
    target = Path(path)
    is_text = target.suffix.lower() in (".toml", ".py")
    content = example_text(name).encode() if is_text else _saved(name, target)
    writable_folder(target.parent)
    if not target.exists():
        write_file(target, content)
        return target
    with contextlib.suppress(OSError, InputError):
        # Two savings of one workbook differ in their time stamps.
        if target.read_bytes() == content if is_text else load_market(target) == example(name):
            return target
    raise InputError(
        f"{target}: a different file is already there, and was left as it is. "
        "Move it, or choose another place."
    )
