"""The files that `--out` writes for a policy."""

from __future__ import annotations

from typing import TYPE_CHECKING

from adp.files.atomic import PathLike, json_text, writable_folder, write_files
from adp.files.policy_file import policy_text
from adp.policies.profile import price_table
from adp.report.solution import solution_page

if TYPE_CHECKING:
    from adp.optimum.result import ExactResult
    from adp.solving.result import SolveResult


def save_solution(result: SolveResult | ExactResult, folder: PathLike) -> None:
    """Replace the four files together."""
    place = writable_folder(folder)
    write_files(
        {
            place / "policy.json": policy_text(result.policy),
            place / "prices.csv": price_table(result.policy),
            place / "report.html": solution_page(result),
            place / "result.json": json_text(result.to_json()),
        }
    )
