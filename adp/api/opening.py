"""From what a user hands to a job (an object, a file or an example's name) to its `Problem`.

This is the one place that knows every kind of problem. Each is imported only when it is met.
"""

from __future__ import annotations

import os
import re
from collections.abc import Collection
from pathlib import Path
from typing import TYPE_CHECKING, Any

from adp.errors import InputError
from adp.examples import MODEL_EXAMPLES, model_file
from adp.runtime.settings import CHANGES, Settings, changed_settings

if TYPE_CHECKING:
    from adp.core.problem import Problem

#: `model.py`, or `model.py:name`.
_MODEL_FILE = re.compile(r".*\.py(:\w+)?", re.DOTALL)


def open_problem(source: Any, settings: Settings) -> Problem:
    """The problem, changed by whichever of `scale`, `holding_cost` and `queue_cap` are set."""
    from adp.core.problem import Problem
    from adp.files.processes import is_process_source
    from adp.mdp.model.definition import Model
    from adp.models.dynamics.process import Process
    from adp.models.market.market import Market

    if isinstance(source, str) and source in MODEL_EXAMPLES and not Path(source).is_file():
        source = model_file(source)
    is_path = isinstance(source, str | os.PathLike)
    if is_path and _MODEL_FILE.fullmatch(os.fspath(source)):
        from adp.mdp.model.loading import load_model

        source = load_model(os.fspath(source))
    elif isinstance(source, Process) or (is_path and is_process_source(source)):
        from adp.processes.problem import ProcessProblem

        return ProcessProblem.open(source, settings)
    elif is_path or isinstance(source, Market):
        from adp.markets.opening import market_problem, open_market

        return market_problem(open_market(source, settings))
    if isinstance(source, Model):
        from adp.mdp.model.problem import ModelProblem

        source = ModelProblem(source)
    problem = source.as_problem() if hasattr(source, "as_problem") else source
    if not isinstance(problem, Problem):
        raise InputError(
            f"The problem is a {type(source).__name__}. Give a Market, a Process, a Model or a "
            "FiniteMDP, the path of its file, or the name of a bundled example."
        )
    refuse(problem.noun, changed_settings(settings, CHANGES))
    return problem


def given_options(problem: Problem, **options: Any) -> dict[str, Any]:
    """Those of a job's options that are set. One that does not apply to the problem is refused."""
    given = {name: value for name, value in options.items() if value is not None}
    refuse(problem.noun, [name for name in given if name not in problem.options])
    return given


def refuse(noun: str, names: Collection[str]) -> None:
    """Raise if there are any `names` of options, since they do not apply to a `noun`."""
    for name in names:
        raise InputError(f"--{name.replace('_', '-')} does not apply to a {noun}. Leave it out.")
