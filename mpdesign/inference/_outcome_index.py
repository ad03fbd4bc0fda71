"""One index of many outcomes."""

from collections.abc import Iterable
from typing import Any, Literal

import numpy as np
import pandas as pd

from .._utils._messages import Message, Option, count, first_few, gather_notices, notify, refusal
from .._validation._arms import control_first, unpack_treatment
from .._validation._labels import natural_codes
from .._validation._parameters import check_choice
from .._validation._tables import align, as_labels, find_column, has_ids, number_rows
from .._validation._types import Label, Labels, Table
from ..assignment import Assignment


@gather_notices()
def outcome_index(
    Y: Table,
    D: Labels | Assignment,
    *,
    weights: Literal["equal", "inverse_covariance"] = "equal",
    flip: Label | Iterable[Label] = (),
    control: Label = None,
) -> pd.Series | np.ndarray:
    """Combine several outcomes into one index, to be analysed like any outcome.

    Each outcome is centred on the control arm's mean and divided by its standard deviation. A
    unit's index is the weighted mean of the outcomes that it has.

    Parameters
    ----------
    Y : table of shape (n_units, n_outcomes)
        The outcomes, with NaN for gaps.
    D : array-like or Assignment
        Each unit's arm.
    weights : {"equal", "inverse_covariance"}, default="equal"
        "equal" follows Kling, Liebman and Katz (2007). "inverse_covariance" follows Anderson
        (2008), and gives less weight to outcomes that repeat each other.
    flip : name or list of names, default=()
        The outcomes for which less is better. Positions serve where Y has no names.
    control : label, optional
        The control arm, as in `ATEEstimator`.

    Returns
    -------
    Series or ndarray of shape (n_units,)
        In Y's row order, and on its ids if it has any. NaN for a unit with no outcome.

    Examples
    --------
    >>> import mpdesign as mp
    >>> Y = {"score": [1, 2, 3, 4, 5], "absences": [6, 4, 2, 2, None]}
    >>> mp.outcome_index(Y, [0, 0, 0, 1, 1], flip="absences")
    array([-1. ,  0. ,  1. ,  1.5,  3. ])
    """
    check_choice("weights", weights, ("equal", "inverse_covariance"))
    if Y is None or D is None:
        raise TypeError("Both the outcomes Y and the treatment D are needed.")
    key = "D.treatment" if isinstance(D, Assignment) else "D"
    D, control = unpack_treatment(D, control)
    inputs, ids = align({"Y": Y, key: D})
    frame, coded = inputs["Y"], natural_codes(as_labels(inputs[key], "D"), declared=False)
    is_control = control_first(coded, control, "D")[0] == 0
    named: Any = flip if pd.api.types.is_list_like(flip) else [flip]
    signs = np.where(frame.columns.isin([find_column(frame, n, "flip", "Y") for n in named]), -1, 1)
    scores = _standardise(number_rows(frame, "Y", ids), is_control, frame.columns) * signs[:, None]

    shares = np.ones(len(scores)) if weights == "equal" else _inverse_weights(scores, frame.columns)
    present = ~np.isnan(scores)
    totals = shares @ present
    if (unweighted := (totals <= 0) & present.any(axis=0)).any():
        notify(
            f"{count(int(unweighted.sum()), 'unit')} with gaps got no index: the weights of the ",
            "outcomes that they have are not positive in sum. To keep them, use ",
            Option("weights", "equal"),
            ".",
            kind="negative_weights",
        )
    index = shares @ np.nan_to_num(scores) / np.where(totals > 0, totals, np.nan)
    return pd.Series(index, frame.index.copy(), name="outcome_index") if has_ids(Y) else index


def _standardise(outcomes: np.ndarray, is_control: np.ndarray, names: pd.Index) -> np.ndarray:
    controls = [row[~np.isnan(row)] for row in outcomes[:, is_control]]
    if flat := [k for k, row in enumerate(controls) if len(row) < 2 or not np.ptp(row)]:
        raise ValueError(
            f"The outcome {first_few(map(repr, names[flat]))} does not vary in the control arm, or "
            "is missing there, so it cannot be standardised. Leave it out of the index."
        )
    centres, spreads = np.array([(row.mean(), row.std(ddof=1)) for row in controls]).T
    return (outcomes - centres[:, None]) / spreads[:, None]


def _inverse_weights(scores: np.ndarray, names: pd.Index) -> np.ndarray:
    """Return the row sums of the inverse covariance, each entry from the units that have both."""
    covariance = pd.DataFrame(scores.T).cov().to_numpy()
    spreads = np.sqrt(np.diag(covariance))
    remedy = Message("use ", Option("weights", "equal"), ".")
    if (
        np.isnan(covariance).any()
        or np.linalg.eigvalsh(covariance / np.outer(spreads, spreads))[0] < 1e-10
    ):
        raise refusal(
            "The outcomes' covariance has no usable inverse: one is a sum or a copy of ",
            "others, or too few units have each two of them. Leave such an outcome out, or ",
            remedy,
        )
    shares = np.linalg.solve(covariance, np.ones(len(scores)))
    if (shares < 0).any():
        notify(
            f"The outcome {first_few(map(repr, names[shares < 0]))} has a negative weight, so a ",
            "gain in it lowers the index. That happens where outcomes are highly correlated. For ",
            "an index that rises with each outcome, ",
            remedy,
            kind="negative_weights",
        )
    return shares
