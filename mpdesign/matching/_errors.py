"""The error for constraints that cannot be met."""

from collections.abc import Sequence
from typing import Any


class NoPartnerError(ValueError):
    """Forbidden pairs leave these `units` without an allowed partner."""

    def __init__(self, units: Sequence[Any]) -> None:
        super().__init__(list(units))
        self.units = list(units)

    def __str__(self) -> str:
        shown = ", ".join(map(str, self.units[:5])) + (", ..." if len(self.units) > 5 else "")
        return (
            f"The forbidden pairs leave no allowed partner for unit {shown}. "
            "Allow more pairs, or pair these units by hand and the rest here."
        )
