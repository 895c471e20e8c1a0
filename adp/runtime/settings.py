"""The keyword arguments that jobs share. Each has the name of its flag, and is explained once."""

import functools
import inspect
import textwrap
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, ParamSpec, TypedDict, TypeVar

from adp.errors import InputError, suggestion
from adp.files.atomic import PathLike, json_text, writable_folder, write_folder

if TYPE_CHECKING:
    from concurrent.futures import Executor

    from adp.runtime.job import Job
    from adp.solvers.base import Solver

P = ParamSpec("P")
R = TypeVar("R")


class Settings(TypedDict, total=False):
    """Each shared keyword's type, default and meaning."""

    scale: Annotated[float, 1.0, "Multiply all arrival rates by this."]
    holding_cost: Annotated[float | None, None, "Use this holding cost for every type."]
    queue_cap: Annotated[
        int | Literal["file"] | None,
        "file",
        'Close a type at this queue length. None lifts the cap; "file" keeps it.',
    ]
    solver: Annotated["Solver | str", "highs", "The LP solver, by name or as a `Solver`."]
    solver_option: Annotated[Mapping[str, Any] | None, None, "Options to pass to it, by key."]
    write_lp: Annotated[PathLike | None, None, "Save the last LP here, as .lp or .mps."]
    time_limit: Annotated[
        float | None, None, "Seconds after which, as on Ctrl-C, the best so far is returned."
    ]
    seed: Annotated[int, 0, "The seed of all random numbers."]
    workers: Annotated[int | None, None, "Local threads. Default: one for each core."]
    scheduler: Annotated[str | None, None, "The address of a Dask scheduler to run on."]
    executor: Annotated["Executor | None", None, "Any executor to run on, in place of those two."]
    checkpoint: Annotated[
        PathLike | None, None, "The file that keeps finished work. Default: one in `out`."
    ]
    resume: Annotated[bool, False, "Continue from the checkpoint."]
    out: Annotated[PathLike | None, None, "Write the result's files to this folder."]
    quiet: Annotated[bool, True, "False shows any progress, on standard error."]
    progress: Annotated[bool, False, "True does the same as `quiet=False`."]


CHANGES = ("scale", "holding_cost", "queue_cap")
SOLVER = ("solver", "solver_option", "write_lp")
WORKERS = ("seed", "workers", "scheduler", "executor")
RUN = ("time_limit", "out", "quiet", "progress")
RESUMING = ("checkpoint", "resume")

_DEFAULTS = {name: hint.__metadata__[0] for name, hint in Settings.__annotations__.items()}


def takes(*names: str) -> Callable[[Callable[P, R]], Callable[P, R]]:
    """Make a public job of a function whose last parameter is `**settings: Unpack[Settings]`.

    The job accepts the named settings and no others, and lists them in its signature and under
    "Args:" in its docstring. The function receives every setting, with defaults filled in. The
    folder `out` is tested before the work, and the result is saved there after it.
    """

    def decorate(function: Callable[P, R]) -> Callable[P, R]:
        signature = _signature(function, names)

        @functools.wraps(function)
        def job(*args: P.args, **given: P.kwargs) -> R:
            for name in given.keys() - signature.parameters.keys():
                near = suggestion(name, signature.parameters)
                raise TypeError(f'{function.__name__}() has no argument "{name}".{near}')
            out: Any = given.get("out")
            folder = None if out is None else writable_folder(out)
            if folder and "checkpoint" in names and not given.get("checkpoint"):
                given["checkpoint"] = folder / "checkpoint.json"
            result = function(*args, **(_DEFAULTS | given))  # type: ignore[arg-type]
            if folder:
                save_result(result, folder)
            return result

        job.__signature__ = signature  # type: ignore[attr-defined]
        job.__doc__ = _documented(inspect.getdoc(function) or "", names)
        return job

    return decorate


@contextmanager
def open_run(settings: Settings, *subject: object) -> Iterator["Job"]:
    """The job for these settings. Its checkpoint belongs to `subject` and the seed."""
    from adp.files.stored.checkpoint import Checkpoint
    from adp.files.stored.document import digest
    from adp.runtime.job import open_job

    shared: Mapping[str, Any] = settings
    resources = {name: shared[name] for name in ("time_limit", *WORKERS)}
    progress = settings["progress"] or not settings["quiet"]
    with open_job(chosen_solver(settings), progress=progress, **resources) as job:
        name = digest(*subject, job.seed)
        with Checkpoint(settings["checkpoint"], name, settings["resume"]) as saved:
            yield replace(job, checkpoint=saved)


def changed_settings(settings: Settings, names: Sequence[str]) -> list[str]:
    """Those of the named settings that are not at their defaults."""
    return [name for name in names if settings.get(name, _DEFAULTS[name]) != _DEFAULTS[name]]


def chosen_solver(settings: Settings) -> "Solver":
    """`solver`, with `solver_option` and `write_lp` added."""
    from adp.solvers.registry import as_solver

    solver = as_solver(settings["solver"])
    options = settings["solver_option"] or {}
    if not isinstance(options, Mapping):
        raise InputError(f'solver_option is {options!r}. Give a mapping, as in {{"threads": 1}}.')
    write_to = Path(settings["write_lp"]) if settings["write_lp"] else solver.write_to
    return replace(solver, options={**solver.options, **options}, write_to=write_to)


def save_result(result: Any, folder: PathLike) -> None:
    """Write a result's files. One that has none of its own is written as result.json."""
    if hasattr(result, "save"):
        result.save(folder)
    else:
        write_folder(folder, {"result.json": json_text(result.to_json())})


def _signature(function: Callable[..., Any], names: tuple[str, ...]) -> inspect.Signature:
    signature = inspect.signature(function)
    kind = inspect.Parameter.KEYWORD_ONLY
    *own, _ = signature.parameters.values()
    shared = [inspect.Parameter(name, kind, default=_DEFAULTS[name]) for name in names]
    return signature.replace(parameters=own + shared)


def _documented(text: str, names: tuple[str, ...]) -> str:
    hints = Settings.__annotations__
    lines = "".join(f"\n{name}: {hints[name].__metadata__[1]}" for name in names)
    return text.replace("\n\nReturns:", textwrap.indent(lines, "    ") + "\n\nReturns:", 1)
