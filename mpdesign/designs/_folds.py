"""Cross-validation folds for a pilot."""

from collections.abc import Iterator

import numpy as np
from sklearn.model_selection import StratifiedGroupKFold, StratifiedKFold

from .._validation._labels import label_codes
from .._validation._parameters import Labels, Table
from .._validation._tables import align_labels, as_frame, is_pandas
from ._pilot import is_packed


class PilotKFold(StratifiedKFold):
    """Folds that each hold every arm of the pilot, in the pilot's shares.

    Plain folds of a pilot that is sorted by arm would hold one arm each.

    Parameters
    ----------
    n_splits : int, default=5
        The number of folds. Every arm needs at least this many units.
    shuffle : bool, default=False
        Whether to shuffle each arm before splitting it.
    random_state : int or RandomState, default=None
        The seed of that shuffle.

    Examples
    --------
    >>> import numpy as np
    >>> import mpdesign as mp
    >>> y = mp.pilot_outcomes([1, 2, 3, 4], [0, 0, 1, 1])
    >>> [test.tolist() for _, test in mp.PilotKFold(2).split(np.zeros((4, 1)), y)]
    [[0, 2], [1, 3]]
    """

    __metadata_request__split = {"treatment": True, "groups": True}

    def split(
        self,
        X: Table,
        y: Table | None = None,
        groups: Labels | None = None,
        treatment: Labels | None = None,
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield the rows to fit on and the rows to score, for each fold.

        Parameters
        ----------
        X : table of shape (n_units, n_features)
            The pilot's covariates.
        y : ndarray, default=None
            The result of :func:`~mpdesign.pilot_outcomes`.
        groups : array-like of shape (n_units,), default=None
            The pilot's clusters, each of which stays within one fold.
        treatment : array-like of shape (n_units,), default=None
            Each unit's arm, where y does not hold it.

        Returns
        -------
        iterator of (train, test)
            Positions of rows.
        """
        if is_packed(y):
            treatment = y["treatment"]
        if treatment is None:
            raise ValueError(
                "PilotKFold needs each unit's arm. Pass y=pilot_outcomes(y, treatment); for "
                "observational data, use scikit-learn's KFold."
            )
        ids = as_frame(X).index
        arms, labels = label_codes(align_labels(treatment, ids, "treatment", by_id=is_pandas(X)))
        sizes = np.bincount(arms)
        if sizes.min() < self.n_splits:
            raise ValueError(
                f"n_splits={self.n_splits} is more than the {sizes.min()} units in arm "
                f"{labels[sizes.argmin()]} of the pilot, so some fold would lack it. Use fewer."
            )
        if groups is None:
            return super().split(arms, arms)
        options = {"shuffle": self.shuffle, "random_state": self.random_state}
        return StratifiedGroupKFold(self.n_splits, **options).split(arms, arms, groups)

    def get_n_splits(
        self,
        X: Table | None = None,
        y: Table | None = None,
        groups: Labels | None = None,
        treatment: Labels | None = None,
    ) -> int:
        """Return the number of folds, which depends on none of the arguments of ``split``."""
        return self.n_splits
