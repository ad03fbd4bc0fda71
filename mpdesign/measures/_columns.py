"""The columns of Y that are a measure's own, such as events or a moderator."""

from typing import Any

import numpy as np
import pandas as pd

from .._utils._messages import Option, first_few, refusal
from .._validation._rows import tally_units
from .._validation._tables import number_rows


def is_survival_array(Y: Any) -> bool:
    """Tell whether Y is as scikit-survival has it: records of a truth value and a number."""
    fields = Y.dtype.names if isinstance(Y, np.ndarray) else None
    return "".join(Y.dtype[name].kind for name in fields or ()) in ("bf", "bi", "bu")


def own_column(frame: pd.DataFrame, parameter: str, name: Any) -> Any:
    """Return the name of a column of Y that the measure's parameter names."""
    if not pd.api.types.is_hashable(name) or name not in frame.columns or frame.shape[1] < 2:
        raise refusal(
            Option(parameter, name),
            f" must name a column that stands beside the outcome in Y, which has "
            f"{first_few(map(repr, frame.columns))}. Pass both, as in table[[outcome, {name!r}]].",
        )
    return name


def read_beside(frame: pd.DataFrame, outcome: Any, own: Any, ids: pd.Index | None) -> np.ndarray:
    """Return an outcome and the column that it needs, as two rows."""
    rows = number_rows(frame[[outcome, own]], "Y", ids)
    remedy = f"Fill it in, or leave their {outcome!r} empty to count them as lost."
    refuse_rows(np.isnan(rows[1]) & ~np.isnan(rows[0]), ids, f"{own!r} is missing", remedy)
    return rows


def refuse_rows(is_wrong: np.ndarray, ids: pd.Index | None, fault: str, remedy: str) -> None:
    """Name the rows that have a fault, if any do."""
    if len(rows := np.flatnonzero(is_wrong)):
        raise ValueError(f"{fault} for {tally_units(rows, ids)}. {remedy}")
