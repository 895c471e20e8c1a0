"""MkDocs hooks: the README is the site's first page, and the Python reference lists every name."""

from __future__ import annotations

import importlib
import inspect
from pathlib import Path
from typing import Any

import griffe
from mkdocs.structure.files import File, Files

PACKAGES = ("adp", "adp.toolkit", "adp.models")
ROOT = Path(__file__).parent.parent


def on_files(files: Files, config: Any) -> Files:
    """Add the two pages that are made from other files."""
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    first_page = readme.replace("](docs/", "](").replace("[MIT licence](LICENSE)", "MIT licence")
    files.append(File.generated(config, "index.md", content=first_page))
    files.append(File.generated(config, "python.md", content=_python_reference()))
    return files


class Doctests(griffe.Extension):
    """Show a docstring's "Example:" as code, which Griffe does only under "Examples:"."""

    def on_instance(self, *, obj: griffe.Object, **_: Any) -> None:
        if obj.docstring:
            obj.docstring.value = obj.docstring.value.replace("Example:\n", "Examples:\n")


def _python_reference() -> str:
    lines = ["# Python reference"]
    for package in map(importlib.import_module, PACKAGES):
        lines.append(f"## {package.__name__}")
        # Functions first, since a reader starts from a job.
        for name in sorted(package.__all__, key=lambda name: (name[0].isupper(), name)):
            public = getattr(package, name)
            if inspect.isclass(public) or inspect.isfunction(public):
                lines.append(f"::: {public.__module__}.{public.__name__}")
    return "\n\n".join(lines)
