"""A pilot's outcomes and treatment: packed and split for scikit-learn, and read back."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, TypeGuard

import numpy as np
import pandas as pd
from sklearn.model_selection import StratifiedGroupKFold, StratifiedKFold

from .._utils._messages import Either, Message, count, first_few, notify
from .._validation._covariates import as_numbers
from .._validation._labels import label_codes, label_text, names_control, unpack_treatment
from .._validation._parameters import Label, Labels, Table, about, bad_argument
from .._validation._tables import align_labels, align_rows, as_frame, is_pandas
from ..assignment import Assignment


def pilot_outcomes(y: Table, treatment: Labels | Assignment) -> np.ndarray:
    """Pack a pilot's outcomes and treatment into one ``y`` for scikit-learn.

    A search hands only X and y to ``score`` and to its folds, so the treatment has to travel in y.

    Parameters
    ----------
    y : array-like of shape (n_units,) or (n_units, n_outcomes)
        The outcomes, in the row order of the pilot's X. They may have gaps.
    treatment : array-like of shape (n_units,) or Assignment
        Each unit's arm. If both it and y come from pandas, it is matched to y by index.

    Returns
    -------
    ndarray of shape (n_units,)
        A structured array with the fields ``outcome`` and ``treatment``.

    Examples
    --------
    >>> import mpdesign as mp
    >>> y = mp.pilot_outcomes([2.5, 4.0, 3.5], [0, 1, 1])
    >>> y["outcome"], y["treatment"]
    (array([2.5, 4. , 3.5]), array([0, 1, 1]))
    """
    frame = as_frame(y, "y")
    outcomes, arms = _read_outcomes(frame), _read_treatment(treatment, frame.index, is_pandas(y))
    return pack(outcomes, arms, unpack_treatment(treatment)[1], list(frame))


def pack(
    outcomes: np.ndarray, treatment: pd.Series, control: Label, names: list | None = None
) -> np.ndarray:
    """Put what `read_pilot` returns into one array, with any names of several outcomes."""
    arms = treatment.to_numpy()
    known: dict[str, Any] = {}
    if outcomes.shape[1] == 1:
        outcomes = outcomes[:, 0]
    elif names and names != list(range(len(names))):
        known["names"] = names
    if control is not None and not names_control(control):
        known["control"] = control
    fields = [("outcome", float, outcomes.shape[1:]), ("treatment", arms.dtype)]
    # The dtype goes with every fold.
    packed = np.empty(len(arms), np.dtype(fields, metadata=known) if known else fields)
    packed["outcome"], packed["treatment"] = outcomes, arms
    return packed


def is_packed(y: Any) -> TypeGuard[np.ndarray]:
    """Tell whether y came from `pilot_outcomes`."""
    return isinstance(y, np.ndarray) and y.dtype.names == ("outcome", "treatment")


def outcome_names(y: Any) -> Any:
    """Return the names of y's outcomes, or None if it was packed without any."""
    return dict(y.dtype.metadata or {}).get("names") if is_packed(y) else as_frame(y, "y").columns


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


def read_pilot(
    y: Any, treatment: Any, ids: pd.Index, by_id: bool
) -> tuple[np.ndarray, pd.Series | None, Label]:
    """Return a column for each outcome and, where known, each unit's arm and the control."""
    control = unpack_treatment(treatment)[1]
    if is_packed(y):
        if treatment is not None:
            raise ValueError("The treatment is given twice: y from pilot_outcomes holds it too.")
        control = y.dtype.metadata.get("control") if y.dtype.metadata else None
        y, treatment = y["outcome"], y["treatment"]
    outcomes = _read_outcomes(align_rows(y, ids, "y", by_id=by_id))
    arms = None if treatment is None else _read_treatment(treatment, ids, by_id)
    return outcomes, arms, control


def _read_outcomes(frame: pd.DataFrame) -> np.ndarray:
    columns = [as_numbers(column, "y") for _, column in frame.items()]
    numeric = [values for values in columns if values is not None]
    if not columns or len(numeric) < len(columns):
        swapped = Either(", and check that y and treatment are not swapped")
        raise bad_argument("y", "must hold numbers. Code yes and no as 1 and 0", swapped, ".")
    return np.column_stack(numeric)


def _read_treatment(treatment: Any, ids: pd.Index, by_id: bool) -> pd.Series:
    return align_labels(unpack_treatment(treatment)[0], ids, "treatment", by_id=by_id)


def arm_positions(treatment: pd.Series, control: Label, arms: tuple[Any, ...]) -> np.ndarray:
    """Return each unit's place among the design's arms.

    Arms are found by label; or else coded 0, 1, 2, ...; or else, of two, as the control and not.
    """
    codes, labels = label_codes(treatment)
    texts = [label_text(label) for label in labels]
    own = {label_text(arm): k for k, arm in enumerate(arms)}
    readings = [own, {str(k): k for k in range(len(arms))} | {"False": 0, "True": 1}]
    treated = [not (names_control(arm) if control is None else arm == control) for arm in labels]
    if len(arms) == 2 and sorted(treated) in ([False], [False, True]):
        readings.append(dict(zip(texts, map(int, treated), strict=True)))
    for reading in readings:
        # A code must never be read as one arm when it is the label of another.
        if set(texts) <= set(reading) and all(reading.get(text, k) == k for text, k in own.items()):
            return np.array([reading[text] for text in texts])[codes]
    found, known = first_few(map(repr, labels.tolist())), first_few(map(repr, arms))
    raise bad_argument(
        "treatment",
        f"has the values {found}, but the design's arms are {known}. Code the pilot's control as 0",
        Either("", " (--numeric reads codes)"),
        Message.fill(" and its treated as 1, or name the arms, control first, with {arms}."),
        Either(" Check too that y and treatment are not swapped."),
    )


@dataclass(frozen=True, eq=False)
class Pilot:
    """A pilot, as the designs learn from it."""

    outcomes: np.ndarray  # (n_units, n_outcomes), with NaN for gaps, each divided by its scale
    scales: np.ndarray  # (n_outcomes,): the standard deviation within arms, or 1 for one outcome
    arms: np.ndarray  # each unit's arm, as a position among the arms that the pilot has
    # (n_design_arms, n_pilot_arms): each of the design's arms as an average of the pilot's.
    loadings: np.ndarray

    @classmethod
    def of(
        cls, outcomes: np.ndarray, treatment: pd.Series | None, control: Label, labels: tuple
    ) -> "Pilot":
        """Match the pilot's arms to the design's, with a notice of whatever is lacking."""
        if treatment is None:
            notify(
                "No treatment was given, so one model is fitted and stands for every arm, as suits "
                "observational data. For a pilot, pass ",
                Either("treatment= or use pilot_outcomes.", "--pilot-treatment."),
                kind="pilot_without_treatment",
            )
            coded = np.zeros(len(outcomes), int)
        else:
            coded = arm_positions(treatment, control, labels)
        present, arms = np.unique(coded, return_inverse=True)
        observed = ~np.isnan(outcomes)
        for arm, position in enumerate(present):
            if (n_observed := int(observed[arms == arm].sum(axis=0).min())) < 2:
                where = "" if treatment is None else f" in arm {labels[position]!r}"
                raise ValueError(
                    f"The pilot has an outcome for only {count(n_observed, 'sampled unit')}"
                    f"{where}. It needs at least two in each of its arms."
                )
        if treatment is not None and len(present) < len(labels):
            absent = [label for k, label in enumerate(labels) if k not in present]
            others = "only arm" if len(present) == 1 else "treated arms"
            notify(
                f"The pilot has no units in arm {first_few(map(repr, absent))}. Outcomes there are "
                f"taken to follow the covariates as in the pilot's {others}.",
                kind="pilot_lacks_arm",
            )
        if n_lacking := int((~observed).any(axis=1).sum()):
            fault = f"is missing for {count(n_lacking, 'unit')} of the pilot. "
            result = "Each outcome is modelled on the units that have it."
            notify(about("y", fault, result), kind="missing_pilot_outcomes")
        scales = np.array([_scale(y, arms) for y in outcomes.T] if outcomes.shape[1] > 1 else [1.0])
        return cls(outcomes / scales, scales, arms, _loadings(present, len(labels)))


def _loadings(present: np.ndarray, n_arms: int) -> np.ndarray:
    stand_ins = present > 0 if present.any() else present == 0
    loadings = np.tile(stand_ins / stand_ins.sum(), (n_arms, 1))
    loadings[present] = np.eye(len(present))
    return loadings


def _scale(outcome: np.ndarray, arms: np.ndarray) -> float:
    by_arm = [np.sort(outcome[(arms == arm) & ~np.isnan(outcome)]) for arm in np.unique(arms)]
    return np.concatenate([values - values.mean() for values in by_arm]).std() or 1.0
