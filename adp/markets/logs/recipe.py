"""What the user chooses of a market to be built, beside the log."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from numbers import Integral

from adp.errors import InputError, check_choice
from adp.files.atomic import PathLike
from adp.markets.logs.calibration import Behaviour
from adp.markets.logs.layout import check_share
from adp.models.market.fields import number_fault, positive_fault


@dataclass(frozen=True)
class Recipe:
    """Each field has the name of its keyword in `build`. Making one checks them all."""

    demand_elasticity: float
    supply_elasticity: float
    holding_cost: float
    regions: str | int
    behaviour: Behaviour
    links: PathLike | None
    reach: float
    by: str | None

    def __post_init__(self) -> None:
        if faults := [fault for fault in self._faults() if fault]:
            raise InputError(*faults)
        check_share("--served-share", self.behaviour.served_share, "the share served today", 0.9)
        if self.by is not None:
            check_choice("schedule by", self.by, ["hour"])

    @property
    def most_regions(self) -> int | None:
        """The number of regions, if one was given."""
        return None if self.regions in ("auto", "none") else int(self.regions)

    def _faults(self) -> Iterator[str | None]:
        yield _range_fault(
            "--demand-elasticity",
            self.demand_elasticity,
            (-50, -1e-3),
            "the % change in customers for 1% more fare, which is negative: from -50 to -0.001, "
            "such as -2",
        )
        yield _range_fault(
            "--supply-elasticity",
            self.supply_elasticity,
            (1e-3, 50),
            "the % change in servers for 1% more pay: from 0.001 to 50, such as 1.2",
        )
        yield positive_fault("--holding-cost", self.holding_cost)
        yield _range_fault("--reach", self.reach, (0, 1e6), "a number of minutes, 0 or more")
        hours = "the mean hours until one gives up, from 0.001 to 1,000, such as 0.25"
        yield _range_fault("--patience", self.behaviour.patience, (1e-3, 1e3), hours)
        yield _range_fault("--server-patience", self.behaviour.server_patience, (1e-3, 1e3), hours)
        is_count = isinstance(self.regions, Integral | str) and str(self.regions).isdecimal()
        if self.regions not in ("auto", "none") and not (is_count and int(self.regions) > 0):
            yield f"--regions is {self.regions!r}. Give auto, none, or a whole number from 1 up."


def _range_fault(flag: str, value: float, limits: tuple[float, float], wanted: str) -> str | None:
    if fault := number_fault(flag, value):
        return fault
    return None if limits[0] <= value <= limits[1] else f"{flag} is {value:g}. Give {wanted}."
