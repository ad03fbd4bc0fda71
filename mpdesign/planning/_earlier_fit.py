"""What a simulation does with a design that has been fitted already, and when that misleads."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from sklearn.exceptions import NotFittedError
from sklearn.frozen import FrozenEstimator
from sklearn.utils.validation import check_is_fitted

from .._utils._messages import Option, held_notices, notify
from ..designs._fitted_columns import match_columns
from ..designs._pipelines import needs_pilot, preprocess, unwrap
from ._population import Population

# A smaller share of the population, beyond what matches by chance, cannot flatter a design much.
_TOLERATED_OVERLAP = 0.03


def check_earlier_fit(design: Any, label: str, population: Population, pilot_size: int) -> None:
    """Warn if a fit to outcomes will be discarded, or judged on the rows that it learned from."""
    steps, _, final = unwrap(design, label)
    if needs_pilot(design):
        if _is_fitted(final) or _is_fitted(getattr(final, "regressor", None)):
            notify(
                f"What {label} has learned is not used: each repeat fits it afresh to a pilot of "
                f"{pilot_size:,}. To judge it as it was fitted, wrap it in scikit-learn's "
                "FrozenEstimator. To judge the method, pass it unfitted, and set ",
                Option("pilot_size", bare=True),
                " to the size of your real pilot or history.",
                kind="design_refitted",
            )
    elif _is_fitted(final) and any(map(needs_pilot, [*steps, final])):
        share = max(_overlaps(steps, final, population), default=0)
        if share:
            notify(
                f"{share:.0%} of the population's rows are those that {label} was fitted on. A "
                "model predicts these better than new units, so precision and power are "
                "overstated. Build the population from other rows, or pass the design unfitted "
                "and not frozen, with ",
                Option("pilot_size", bare=True),
                " for the number of rows that it learns from.",
                kind="judged_on_training_rows",
            )


def _is_fitted(model: Any) -> bool:
    with suppress(NotFittedError, TypeError):
        check_is_fitted(model)
        return not isinstance(model, FrozenEstimator)
    return False


def _overlaps(steps: list[Any], design: Any, population: Population) -> Iterator[float]:
    """Yield the share of the population that the design has seen, by each sign that shows it.

    Ids may have been reset, outcomes recentred and covariates recoded, so rows are recognised by
    their covariates, by their outcome, and by both.
    """
    keys = []  # pairs: of the rows learned from, and of the population's
    # Columns that do not fit are reported by the first repeat.
    with suppress(ValueError, KeyError), held_notices():
        X, labels = population.X, population._label_columns
        X, labels = preprocess(steps, X, labels) if steps else (X, labels)
        keys.append(
            (_hashes(design._table), _hashes(match_columns(X, design._columns, labels, "")))
        )
    if pilot := getattr(design, "_pilot", None):
        by_covariates = keys[:]
        for learned in (pilot.outcomes * pilot.scales).T:
            old, new = _hashes(pd.DataFrame(learned)), _hashes(pd.DataFrame(population.y0))
            keys += [(old, new), *((old + 3 * a, new + 3 * b) for a, b in by_covariates)]
    for old, new in keys:
        # Good and Turing: a new row matches some old one as often as an old one matches another.
        chance = pd.Series(old).duplicated(keep=False).mean()
        share = np.isin(new, old).mean()
        if share > chance + 4 * np.sqrt(chance / min(len(old) or 1, len(new))) + _TOLERATED_OVERLAP:
            yield float(share)


def _hashes(table: pd.DataFrame) -> np.ndarray:
    """Hash each row's values, in single precision: a step may round otherwise in fit."""
    table = table.astype(dict.fromkeys(table.select_dtypes(["number", "bool"]), "Float32"))
    return pd.util.hash_pandas_object(table, index=False).to_numpy()
