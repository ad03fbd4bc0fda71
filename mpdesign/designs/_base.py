"""What all designs share: their parameters, scikit-learn's protocol, and the path to strata."""

import copy
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from typing import Any, ClassVar, Literal, cast, get_args

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin, clone
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted
from typing_extensions import Self

from .._utils._algebra import project, whitening
from .._utils._docstrings import fill_docstring
from .._utils._messages import Either, Message, Option, gather_notices, give_notices
from .._utils._streams import resolve_seed
from .._validation._covariates import TableEncoder, encode
from .._validation._parameters import Label, Labels, Seed, Table, bad_argument
from .._validation._rows import one_of_each
from .._validation._tables import as_frame, is_pandas
from ..assignment import Assignment, DrawRule, PilotSize, Provenance, balance
from ..assignment._lottery import Lottery
from ..assignment._provenance import BY_COLUMN, Method, describe_design, plain
from ..assignment._rerandomization import calibrate
from ..matching._blocks import block_cost
from ._allocation import Allocation, Arms, TreatedFraction, default_block
from ._fitted_columns import check_not_flat, match_columns, notify_doubtful
from ._strata import Forbidden, LabelColumns, Request, Unassigned, form_strata, read_labels

_PARAMETERS = """\
treated_fraction : float, Fraction or mapping, default=0.5
    The share that is treated, or a mapping from each group's label to its share.
arms : mapping or list, default=None
    Named or several arms, with the control first: a mapping from label to weight, such as
    ``{"control": 2, "cash": 1, "training": 1}``, or a list of labels for equal shares.
block_size : int, default=None
    The number of units in a stratum. By default, the smallest that holds every arm and whose
    random rounding costs under 1% of the variance. Units left over join a block.
draw : {"independent", "balanced"}, default="independent"
    Whether each stratum is drawn on its own, or all together so that the arms agree in every
    covariate of X, matched on or not. Either way each unit keeps its stated probability.
rerandomize : float, default=None
    Draw among only this share of the assignments within strata: those that best balance X.
    It needs equal shares, and the independent draw.
random_state : int, Generator or RandomState, default=None
    The seed, unless ``assign`` is given its own.
n_jobs : int, default=None
    The number of groups that are matched at once. It never changes the result."""

_ATTRIBUTES = """\
n_features_in_ : int
    The number of columns seen in ``fit``.
feature_names_in_ : ndarray of str
    Their names, where all are texts."""

with_shared_docs = fill_docstring(shared_parameters=_PARAMETERS, shared_attributes=_ATTRIBUTES)
# Like `Message.fill`, and it spells {mahalanobis} as the class, or as the command's option.
_DESIGNS = {name: Either(f"{name.title()}Design", f"--design {name}") for name in get_args(Method)}
with_designs = partial(Message.fill, **_DESIGNS)


@dataclass(eq=False, repr=False, kw_only=True)
class Design(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):
    """A space in which near units are good partners, and the assignment made there.

    X goes from table to features to points to strata, in `_assign`. A design supplies:

    - `_covariates`, the columns that it matches on, unless that is all of them;
    - `_learn`, which fits it to a table, and `_features`, which turns rows into numbers that can
      be averaged over a cluster, unless it is enough to encode those columns;
    - `_points`, which turns those into a point for each unit, unless they are points already.

    Exact strata replace `_cells`, and a model of the outcome gives its `_index` to the draw.
    """

    # As dataclasses, all designs get the explicit constructor that scikit-learn requires.
    treated_fraction: TreatedFraction = 0.5
    arms: Arms | None = None
    block_size: int | None = None
    draw: Literal["independent", "balanced"] = "independent"
    rerandomize: float | Fraction | None = None
    random_state: Seed = None
    n_jobs: int | None = None

    # A search's groups are for its folds, so they come here only on request.
    __metadata_request__fit = {"groups": False, "clusters": True}

    _method: ClassVar[Method]
    # Whether it learns from the values of all columns, and so must know which hold labels.
    _learns = True
    # Whether a user's regressor gets the whole table and chooses its own columns.
    _takes_frame = False
    # Whether it can assign a table that has ids and no columns.
    _ids_suffice = False
    # Set by fit: the parameters that it learned with, and the labels that it was told of.
    # An annotation would make them parameters.
    _learned_with = _named = cast("dict[str, Any] | None", None)

    @gather_notices()
    def fit(
        self,
        X: Table,
        y: Table | None = None,
        treatment: Labels | Assignment | None = None,
        *,
        groups: Label | Labels = None,
        clusters: Label | Labels = None,
    ) -> Self:
        """Learn the design's space: from the covariates, or from a pilot if it needs one.

        Parameters
        ----------
        X : table of shape (n_units, n_features)
            The covariates. Earlier waves or observational data can serve as a pilot.
        y : array-like of shape (n_units,) or (n_units, n_outcomes), default=None
            The pilot's outcomes, which may have gaps, or the result of
            :func:`~mpdesign.pilot_outcomes`. A design that needs no pilot ignores y and treatment.
        treatment : array-like of shape (n_units,) or Assignment, default=None
            Each unit's arm, by its label or coded 0 for the control, 1, 2, and so on. Of two
            arms, one may be called "control". Without it, one model stands for every arm.
        groups, clusters : column name or labels of shape (n_units,), default=None
            Columns of X that hold labels, which ``assign`` then uses. They are no covariates,
            but a pilot's model gives each group its own level.

        Returns
        -------
        self
        """
        frame = self._read_for_fit(X, y, treatment)
        labels, columns = read_labels(X, frame, groups, clusters)
        self._fit(frame, columns)
        # Labels that are in no column must be given again to assign, unless they were a pilot's.
        self._named = {} if self._pilot_size else dict.fromkeys(labels)
        self._named |= {role: name for name, role in columns.items()}
        return self

    @gather_notices()
    def transform(self, X: Table) -> np.ndarray:
        """Return each row's coordinates in the design's space.

        Parameters
        ----------
        X : table of shape (n_units, n_features)
            The covariates seen in ``fit``, in any order if they have names.

        Returns
        -------
        ndarray of shape (n_units, n_coordinates)
            Partners are chosen by Euclidean distance between these rows.
        """
        return self._points(self._features(self._read_like_fit(X)), None)

    @gather_notices()
    def assign(
        self,
        X: Table,
        *,
        groups: Label | Labels = None,
        clusters: Label | Labels = None,
        forbidden: Forbidden | None = None,
        random_state: Seed = None,
    ) -> Assignment:
        """Form strata of near units, and draw treatment within them.

        Parameters
        ----------
        X, groups, clusters, forbidden, random_state
            As in :func:`mpdesign.assign`.

        Returns
        -------
        Assignment
            It unpacks as ``strata, treatment``.
        """
        check_is_fitted(self)
        frame = as_frame(X)
        request = Request.of(X, frame, groups, clusters, forbidden, self._named)
        return self._assign(frame, request, random_state)

    def _read_covariates(self, X: Table) -> pd.DataFrame:
        frame = as_frame(X)
        if frame.shape[1] == 0 and not (self._ids_suffice and is_pandas(X)):
            raise ValueError(
                f"X has 0 feature(s) (shape={frame.shape}) while a minimum of 1 is required. "
                "Give it the covariates to match on."
            )
        return frame

    def _read_for_fit(self, X: Table, y: Table | None, treatment: Any) -> pd.DataFrame:
        Allocation.of(self)
        frame = self._read_covariates(X)
        check_not_flat(X)
        return frame

    def _read_like_fit(self, X: Table) -> pd.DataFrame:
        check_is_fitted(self)
        frame = as_frame(X)
        check_not_flat(X)
        return match_columns(frame, self._columns, (), type(self).__name__)

    def _fit(self, frame: pd.DataFrame, label_columns: LabelColumns) -> None:
        # A fit that fails must not leave a mixture of the old and the new that looks fitted.
        for name in {"n_features_in_", "feature_names_in_", "_named"} & set(vars(self)):
            delattr(self, name)
        self._columns, self._label_columns = frame.columns, label_columns
        self._names = frame.columns.tolist()  # an Index of text is slow to walk
        # Kept for a caller who says only in assign which columns hold labels.
        self._table = frame.copy() if self._learns else frame.iloc[:0].copy()
        self._learn(frame)
        own = {*BY_COLUMN, "regressor"} & set(vars(self))
        self._learned_with = {name: clone(getattr(self, name), safe=False) for name in own}
        self.n_features_in_ = frame.shape[1]
        if frame.shape[1] and all(isinstance(name, str) for name in self._names):
            self.feature_names_in_ = np.array(self._names, dtype=object)

    def _as_fitted(self, label_columns: LabelColumns) -> "Design":
        """Return a copy with the parameters of fit, which knows these columns to hold labels."""
        design = copy.copy(self)
        design.__dict__.update(self._learned_with or {})
        if label_columns != self._label_columns and not self._takes_frame:
            design._label_columns = label_columns
            if self._learns:
                design._learn(self._table)
        return design

    def _assign(self, frame: pd.DataFrame, request: Request, random_state: Seed) -> Assignment:
        allocation = Allocation.of(self)
        seed = resolve_seed(self.random_state if random_state is None else random_state)
        units = Unassigned(request, allocation)
        frame = match_columns(frame, self._columns, request.label_columns, type(self).__name__)
        labels = {name: role for name, role in request.label_columns.items() if name in frame}
        design = self._as_fitted(labels)

        features = design._features(frame)
        balanced = design._balanced_columns(labels)
        notify_doubtful(frame, design._covariates() + balanced, labels)
        points = design._points(features, units)
        cells, block_sizes = design._cells(features, units)
        matrix = design._encode_balanced(frame, balanced, features) if balanced else None
        give_notices()  # the matching can take minutes
        strata = form_strata(points, cells, block_sizes, units, seed, self.n_jobs)
        rule = design._draw_rule(matrix, features, units, strata)
        return Assignment(
            arms=allocation.arms,
            seed=seed,
            cost=float(block_cost(points, strata)),
            sample=request.sample,
            provenance=design._provenance(frame, request, balanced),
            rule=rule,
            unit_arms=rule.draw(seed),
            unit_points=points,
        )

    def _balanced_columns(self, labels: LabelColumns) -> list[Hashable]:
        """Return the columns that the draw balances within the strata."""
        if self.draw == "balanced":
            asked = Option("draw", self.draw)
            columns = [name for name in self._names if name not in labels]
        elif self.rerandomize:
            asked = Option("rerandomize", bare=True)
            candidates = self._covariates() if self._learns else self._names
            columns = [name for name in candidates if name not in self._label_columns]
        else:
            return []
        if not columns:
            lack = "has no covariate, apart from groups and clusters, for "
            raise bad_argument("X", lack, asked, " to balance. Add some, or leave that option out.")
        return columns

    def _encode_balanced(
        self, frame: pd.DataFrame, columns: list[Hashable], features: np.ndarray
    ) -> np.ndarray:
        """Encode and check the columns to balance, as far as the matching has not done so."""
        if frame is self._table and columns == self._covariates():
            return features
        table = frame if columns == self._names else frame[columns]
        if self._learns and not self._takes_frame and set(columns) <= set(self._covariates()):
            return TableEncoder().fit_transform(table, once=True)
        return encode(table)

    def _draw_rule(
        self, matrix: np.ndarray | None, features: np.ndarray, units: Unassigned, strata: np.ndarray
    ) -> DrawRule:
        """Return the rule that draws treatment in these strata, balancing the matrix if any."""
        n_strata = np.bincount(one_of_each(units.groups, strata))
        lottery = Lottery(tuple(n_strata.tolist()), tuple(units.shares))
        if matrix is None:
            return DrawRule(lottery, strata)
        if self.rerandomize:
            matrix = units.means_and_sizes(matrix)
            whitened = project(matrix, *whitening(matrix))
            return calibrate(whitened, strata, lottery, float(self.rerandomize))
        index = self._index(features, units)
        return balance(units.means(matrix), strata, lottery, leading=index, sizes=units.sizes)

    def _provenance(
        self, frame: pd.DataFrame, request: Request, balanced: list[Hashable]
    ) -> Provenance:
        column_of = {role: plain(name) for name, role in request.label_columns.items()}
        fitted_on: Any = "sample"
        if self._pilot_size is not None:
            fitted_on = "pilot"
        elif self._learns and not _same_rows(self._table, frame):
            fitted_on = "other"
        return Provenance(
            **describe_design(self, self._names, self._covariates()),
            balanced=plain(balanced) or None,
            groups=column_of.get("groups"),
            clusters=column_of.get("clusters"),
            forbidden=request.forbidden.tolist(),
            pilot=self._pilot_size,
            fitted_on=fitted_on,
        )

    def _covariates(self) -> list[Hashable]:
        return [name for name in self._names if name not in self._label_columns]

    def _select(self, frame: pd.DataFrame) -> pd.DataFrame:
        # Picking columns by name is slow, and they are mostly all.
        used = self._covariates()
        return frame if used == self._names else frame[used]

    def _fit_encoder(self, frame: pd.DataFrame, name: str = "X") -> np.ndarray:
        self._encoder = TableEncoder()
        return self._encoder.fit_transform(self._select(frame), name)

    def _learn(self, frame: pd.DataFrame) -> None:
        self._fit_encoder(frame)

    def _features(self, frame: pd.DataFrame) -> np.ndarray:
        return self._encoder.transform(self._select(frame))

    def _points(self, features: np.ndarray, units: Unassigned | None) -> np.ndarray:
        """Return a point for each unit. Without units, as in `transform`, one for each row."""
        return features if units is None else units.with_size(units.means(features))

    def _cells(self, features: np.ndarray, units: Unassigned) -> tuple[np.ndarray, Sequence[int]]:
        """Return each unit's cell, and each cell's block size. No block spans cells."""
        return units.groups, [int(self.block_size or default_block(each)) for each in units.shares]

    def _index(self, features: np.ndarray, units: Unassigned) -> np.ndarray | None:
        """Return what is expected of each unit's outcome, if the design has a model of it."""
        return None

    @property
    def _pilot_size(self) -> PilotSize | None:
        return None

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "n_features_in_")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.input_tags.sparse = True
        return tags


class CovariateDesign(Design):
    """A design that needs no pilot."""

    @gather_notices()
    def fit_assign(
        self,
        X: Table,
        *,
        groups: Label | Labels = None,
        clusters: Label | Labels = None,
        forbidden: Forbidden | None = None,
        random_state: Seed = None,
    ) -> Assignment:
        """Fit to the sample and assign it.

        Parameters
        ----------
        X, groups, clusters, forbidden, random_state
            As in :func:`mpdesign.assign`.

        Returns
        -------
        Assignment
            It unpacks as ``strata, treatment``.
        """
        frame = self._read_covariates(X)
        request = Request.of(X, frame, groups, clusters, forbidden)
        self._fit(frame, request.label_columns)
        # Given its own copy of the table, a design need not compare it or encode it again.
        return self._assign(self._table if self._learns else frame, request, random_state)

    @property
    def _n_features_out(self) -> int:
        return max(1, len(self._covariates()))


def _same_rows(one: pd.DataFrame, other: pd.DataFrame) -> bool:
    """Tell whether two tables with the same columns hold the same rows, in any order."""
    if one is other or len(one) != len(other) or one.equals(other):
        return len(one) == len(other)
    hashes = [np.sort(pd.util.hash_pandas_object(each, index=False)) for each in (one, other)]
    return np.array_equal(hashes[0], hashes[1])
