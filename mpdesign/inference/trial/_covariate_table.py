"""Baseline covariates, as they were passed and as numbers."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..._utils._algebra import whitening
from ..._validation._covariates import encode_rows
from ..._validation._regressors import regressor_input


@dataclass(frozen=True)
class Covariates:
    """A table of covariates."""

    frame: pd.DataFrame  # as they were passed
    # (n_encoded, n_rows), with text encoded and gaps filled. None if a learner does this itself.
    matrix: np.ndarray | None
    encoded: list  # the column, and any level of it, that each row of `matrix` holds

    @classmethod
    def read(cls, given: Any, frame: pd.DataFrame, name: str, encode: bool = True) -> "Covariates":
        """Read the argument `name`, which was `given` and has been aligned as `frame`."""
        is_numbers = type(given) is np.ndarray and given.dtype.kind in "biuf"
        if is_numbers and given.size and np.isfinite(given).all():
            matrix = np.array(frame.to_numpy().T, dtype=float, order="C")
            return cls(frame, matrix, [(column, "") for column in frame.columns])
        return cls(frame, *encode_rows(frame, name)) if encode else cls(frame, None, [])

    def take(self, rows: np.ndarray) -> "Covariates":
        matrix = None if self.matrix is None else self.matrix.take(rows, axis=1)
        return Covariates(self.frame.iloc[rows], matrix, self.encoded)

    def beside(self, other: "Covariates") -> "Covariates":
        """Return these columns and then the other's, which has other names."""
        frame = pd.concat([self.frame, other.frame.set_axis(self.frame.index)], axis=1)
        frame = frame.rename(columns=str)  # scikit-learn refuses names of mixed types
        if self.matrix is None or other.matrix is None:
            return Covariates(frame, None, [])
        matrix = np.vstack([self.matrix, other.matrix])
        return Covariates(frame, matrix, self.encoded + other.encoded)

    def without(self, columns: set) -> "Covariates":
        kept = [k for k, (column, _) in enumerate(self.encoded) if column not in columns]
        matrix = None if self.matrix is None else self.matrix[kept]
        frame = self.frame.drop(columns=list(columns))
        return Covariates(frame, matrix, [self.encoded[k] for k in kept])

    def whitened(self) -> np.ndarray:
        """Return `matrix` as uncorrelated rows of mean 0 and variance 1."""
        assert self.matrix is not None
        centre, projection = whitening(self.matrix.T)
        return projection.T @ (self.matrix - centre[:, None])

    def for_learner(self, learner: Any) -> pd.DataFrame | np.ndarray:
        """Return what a user's learner takes. ``.take(rows, axis=0)`` picks rows."""
        matrix: Any = self.matrix
        return regressor_input(learner, self.frame, lambda: (matrix.T, self.encoded))
