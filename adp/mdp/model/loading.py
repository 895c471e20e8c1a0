"""Running the file that a user names, to get the model in it."""

from __future__ import annotations

import hashlib
import sys
from contextlib import redirect_stdout
from dataclasses import replace
from pathlib import Path
from types import ModuleType

from adp.errors import InputError, suggestion
from adp.files.tables.decoding import read_bytes
from adp.mdp.model.definition import Model
from adp.mdp.model.interpreter import describe_error


def load_model(source: str) -> Model:
    """The variable `model` of `file.py`, or the variable `name` of `file.py:name`."""
    file, name = (source, "model") if source.endswith(".py") else source.rsplit(":", 1)
    variables = vars(_run(Path(file)))
    models = [key for key, value in variables.items() if isinstance(value, Model)]
    if name not in models:
        found = f"is a {type(variables[name]).__name__}" if name in variables else "is not defined"
        way_out = (
            f"{suggestion(name, models)} Its models are {', '.join(models)}: name one, as in "
            f"{file}:{models[0]}."
            if models
            else f" Write {name} = adp.Model(...) there, outside any function."
        )
        raise InputError(f'{file}: "{name}" {found}.{way_out}')
    model: Model = variables[name]
    title = Path(file).stem if name == "model" else name
    return replace(model, name=title) if model.name == "model" else model


def _run(path: Path) -> ModuleType:
    """Run it as a script would be, with its folder on the path, but not as `__main__`."""
    text = read_bytes(path)
    module = ModuleType(f"adp_model_{hashlib.sha256(bytes(path.resolve())).hexdigest()[:12]}")
    module.__file__ = str(path)
    folder = str(path.resolve().parent)
    sys.path.insert(0, folder)
    sys.modules[module.__name__] = module  # A dataclass looks its module up while it is made.
    try:
        with redirect_stdout(sys.stderr):  # What it prints must not spoil --json.
            exec(compile(text, str(path), "exec", dont_inherit=True), vars(module))
    except InputError as error:
        raise InputError(*(f"{path}: {problem}" for problem in error.problems)) from error
    except SyntaxError as error:
        place = f"{error.filename or path}, line {error.lineno}"
        raise InputError(f"{place}: {error.msg}. Mend the Python there.") from error
    except (Exception, SystemExit) as error:
        raise InputError(f"{path}: running it raised {describe_error(error)}. Mend it.") from error
    finally:
        # Without its module, a function travels to another machine by value.
        del sys.modules[module.__name__]
        sys.path.remove(folder)
    return module
