"""The files that `--out` writes for a policy."""

from __future__ import annotations

from typing import TYPE_CHECKING

from adp.files.atomic import PathLike, json_text, write_folder
from adp.policies.storage import policy_files
from adp.report.solution import solution_page

if TYPE_CHECKING:
    from adp.api.exact_result import ExactResult
    from adp.api.solve_result import SolveResult


def save_solution(result: SolveResult | ExactResult, folder: PathLike) -> None:
    """Replace the four files together."""
    files = {"report.html": solution_page(result), "result.json": json_text(result.to_json())}
    write_folder(folder, policy_files(result.policy) | files)
