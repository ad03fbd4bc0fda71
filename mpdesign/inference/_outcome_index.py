"""One index of many outcomes."""

from collections.abc import Iterable
from typing import Any, Literal

import numpy as np
import pandas as pd

from .._utils._messages import Message, count, first_few, gather_notices, held_notices, notify
from .._validation._labels import control_first, natural_codes, unpack_treatment
from .._validation._parameters import Label, Labels, Table, check_choice
from .._validation._tables import align, as_labels, find_column, has_ids, number_rows
from ..assignment import Assignment
from .trial._design import read_design

_USE_EQUAL = Message.fill("use {weights:equal}.")


@gather_notices()
def outcome_index(
    Y: Table,
    D: Labels | Assignment,
    *,
    weights: Literal["equal", "inverse_covariance"] = "equal",
    flip: Label | Iterable[Label] = (),
    control: Label = None,
    standardize: Literal["control", "all"] = "control",
    clusters: Labels | None = None,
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
    standardize : {"control", "all"}, default="control"
        Whose mean and standard deviation to use. The control arm's are the custom, and bias an
        index of skewed or uncommon outcomes. Those of all units do not depend on the assignment.
    clusters : array-like, optional
        With an Assignment, each row's cluster, as in `ATEEstimator.fit`.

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
    check_choice("standardize", standardize, ("control", "all"))
    if Y is None or D is None:
        raise TypeError("Both the outcomes Y and the treatment D are needed.")
    frame, ids, is_control = _read(Y, D, control, clusters)
    named: Any = flip if pd.api.types.is_list_like(flip) else [flip]
    signs = np.where(frame.columns.isin([find_column(frame, n, "flip", "Y") for n in named]), -1, 1)
    is_standard = is_control | (standardize == "all")
    scores = _standardise(number_rows(frame, "Y", ids), is_standard, frame.columns) * signs[:, None]

    shares = np.ones(len(scores)) if weights == "equal" else _inverse_weights(scores, frame.columns)
    present = ~np.isnan(scores)
    totals = shares @ present
    if (unweighted := (totals <= 0) & present.any(axis=0)).any():
        fault = f"{count(int(unweighted.sum()), 'unit')} with gaps got no index: "
        cause = "the weights of the outcomes that they have are not positive in sum. "
        notify(fault, cause, "To keep them, ", _USE_EQUAL, kind="negative_weights")
    index = shares @ np.nan_to_num(scores) / np.where(totals > 0, totals, np.nan)
    if standardize == "control":
        _check_lean(scores, shares / shares.sum(), index, is_control)
    return pd.Series(index, frame.index.copy(), name="outcome_index") if has_ids(Y) else index


def _read(Y: Any, D: Any, control: Any, clusters: Any) -> tuple[pd.DataFrame, Any, np.ndarray]:
    """Return the outcomes, their ids, and which rows are controls."""
    if clusters is not None and isinstance(D, Assignment):
        with held_notices():  # a lost cluster is for the analysis to report
            units, inputs = read_design({"Y": Y}, D, control, clusters=clusters)
        frame = inputs.tables["Y"]
        return frame, inputs.ids, units.row_arms[: len(frame)] == 0
    key = "D.treatment" if isinstance(D, Assignment) else "D"
    D, control = unpack_treatment(D, control)
    tables, ids = align({"Y": Y, key: D})
    coded = natural_codes(as_labels(tables[key], "D"), declared=False)
    return tables["Y"], ids, control_first(coded, control, "D")[0] == 0


def _standardise(outcomes: np.ndarray, is_standard: np.ndarray, names: pd.Index) -> np.ndarray:
    standards = [row[~np.isnan(row)] for row in outcomes[:, is_standard]]
    if flat := [k for k, row in enumerate(standards) if len(row) < 2 or not np.ptp(row)]:
        where = "sample" if is_standard.all() else "control arm"
        raise ValueError(
            f"The outcome {first_few(map(repr, names[flat]))} does not vary in the {where}, or "
            "is missing there, so it cannot be standardised. Leave it out of the index."
        )
    centres, spreads = np.array([(row.mean(), row.std(ddof=1)) for row in standards]).T
    return (outcomes - centres[:, None]) / spreads[:, None]


def _check_lean(
    scores: np.ndarray, shares: np.ndarray, index: np.ndarray, is_control: np.ndarray
) -> None:
    """Warn if the controls' standard deviations bias the index by an eighth of its standard error.

    Their mean and their spread err together, which moves a z-score's effect by skewness / (2 n0).
    That adds up over the outcomes, while their noise averages out.
    """
    noise = np.vstack([scores, index])
    for side in (is_control, ~is_control):
        noise[:, side] -= np.ma.masked_invalid(noise[:, side]).mean(axis=1).filled(0)[:, None]
    spreads = np.sqrt(np.nanmean(noise**2, axis=1))
    skewness = np.nanmean(noise[:-1] ** 3, axis=1) / spreads[:-1] ** 3
    bias = abs(shares @ (skewness / (2 * np.isfinite(scores[:, is_control]).sum(axis=1))))
    se = spreads[-1] * np.sqrt(1 / is_control.sum() + 1 / (~is_control).sum())
    if bias > 0.12 * se > 0:
        notify(
            "The outcomes are skewed or uncommon, so dividing by the control arm's standard "
            f"deviations biases the effect on the index, by about {bias / se:.1f} standard errors.",
            Message.fill(" It can show an effect where there is none. Use {standardize:all}."),
            kind="biased_index",
        )


def _inverse_weights(scores: np.ndarray, names: pd.Index) -> np.ndarray:
    """Return the row sums of the inverse covariance, each entry from the units that have both."""
    covariance = pd.DataFrame(scores.T).cov().to_numpy()
    spreads = np.sqrt(np.diag(covariance))
    correlation = covariance / np.outer(spreads, spreads)
    if np.isnan(correlation).any() or np.linalg.eigvalsh(correlation)[0] < 1e-10:
        fault = "The outcomes' covariance has no usable inverse: "
        cause = "one is a sum or a copy of others, or too few units have each two of them. "
        raise ValueError(Message(fault, cause, "Leave such an outcome out, or ", _USE_EQUAL))
    shares = np.linalg.solve(covariance, np.ones(len(scores)))
    if (shares < 0).any():
        notify(
            f"The outcome {first_few(map(repr, names[shares < 0]))} has a negative weight, so a ",
            "gain in it lowers the index. That happens where outcomes are highly correlated. For ",
            "an index that rises with each outcome, ",
            _USE_EQUAL,
            kind="negative_weights",
        )
    return shares
