"""A pilot model, a design and an analysis as one estimator, which a search can judge whole."""

from collections.abc import Iterator
from itertools import count, islice
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from sklearn.base import BaseEstimator, MetaEstimatorMixin, clone, is_classifier
from sklearn.exceptions import NotFittedError
from sklearn.utils import Tags
from typing_extensions import Self

from .._utils._distribution import critical_value
from .._utils._messages import Either, Message, gather_notices, held_notices, notify, refusal
from .._validation._parameters import Label, Labels, Seed, Table
from .._validation._tables import as_frame, is_pandas
from ..designs import Assignment, StratifiedDesign
from ..designs._base import Design
from ..designs._pilot import is_packed, outcome_names, pack, read_pilot
from ..designs._pipelines import assign, needs_pilot, unwrap
from ..designs._strata import Forbidden, read_labels
from ..inference import ATEEstimator
from ..measures._scales import SCALES

_FEWEST_IN_AN_ARM = 4
# A few draws measure a width, but only many measure an error. So draws go on only while the mean
# squared error exceeds what the intervals claim by this factor, at which they cover 91%.
_BATCH, _MOST_DRAWS, _TOLERATED_EXCESS = 10, 120, 1.3
# Some intervals that are too short escape. The rest pay the error's upper 90% confidence limit.
_SURCHARGE = _MOST_DRAWS / stats.chi2.ppf(0.1, _MOST_DRAWS)
# The options that say what is estimated, and not how.
_ESTIMAND = ("alpha", "cluster_weights", "scale", "contrasts", "measure")


class Experiment(MetaEstimatorMixin, BaseEstimator):
    """A design with its analysis, to fit to a pilot or history, search over, and run.

    Parameters
    ----------
    design : design, or a Pipeline that ends in one
        One that learns nothing from outcomes needs no `fit`: it is fitted to the sample that it
        assigns.
    estimator : ATEEstimator, default=None
        The analysis; by default ``ATEEstimator()``. Name one to search over its parameters.
    adjust : bool, default=False
        Whether X, apart from its groups and clusters, is also the estimator's `covariates`.

    Attributes
    ----------
    design_ : design or Pipeline
        A clone of `design`, fitted if it learns from outcomes.
    n_features_in_ : int
        The number of columns seen in `fit`.

    Examples
    --------
    >>> import mpdesign as mp
    >>> from sklearn.datasets import load_diabetes
    >>> X, y = load_diabetes(return_X_y=True)
    >>> experiment = mp.Experiment(mp.IndexDesign()).fit(X[:200], y[:200])
    >>> round(experiment.score(X[200:], y[200:]), 1)
    0.5
    >>> assignment = experiment.assign(X[200:], random_state=0)
    >>> fit = experiment.estimate(X[200:], y[200:] + 40 * assignment.treatment, assignment)
    >>> fit.pvalue_ < 0.05
    True
    """

    # A search's groups are for its folds, so they come here only on request.
    __metadata_request__fit = {"treatment": True, "groups": False, "clusters": True}
    __metadata_request__score = {"treatment": True, "groups": False, "clusters": True}

    # Set by fit: the column of each role that it was given, or None for labels that are in none.
    _label_columns: dict[str, Any] = {}
    _had_treatment = False

    def __init__(
        self, design: BaseEstimator, estimator: BaseEstimator | None = None, *, adjust: bool = False
    ) -> None:
        self.design = design
        self.estimator = estimator
        self.adjust = adjust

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
        """Learn from a pilot, or from history that had no treatment.

        Parameters
        ----------
        X : table of shape (n_units, n_features)
            Its covariates.
        y : array-like of shape (n_units,) or (n_units, n_outcomes)
            Its outcomes, or the result of :func:`~mpdesign.pilot_outcomes`.
        treatment : array-like of shape (n_units,) or Assignment, default=None
            Each unit's arm, if there were arms.
        groups, clusters : column name or labels of shape (n_units,), default=None
            Columns of X that hold labels, which `assign` and `score` then use.

        Returns
        -------
        self
        """
        self.__dict__.pop("design_", None)  # a fit that fails must not leave the last one in use
        final, frame, design = self._check(), as_frame(X), clone(self.design)
        labels = _given(groups=groups, clusters=clusters)
        columns = read_labels(X, frame, groups, clusters)[1]
        self._had_treatment = treatment is not None or is_packed(y)
        if needs_pilot(design):
            if y is None:
                raise ValueError("This design learns from outcomes, so fit needs y.")
            outcomes, arms, control = read_pilot(y, treatment, frame.index, is_pandas(X))
            # Where a step and not the design learns from y, it wants the plain outcomes.
            y = outcomes[:, 0] if outcomes.shape[1] == 1 else outcomes
            if arms is not None and needs_pilot(final):
                y = pack(outcomes, arms, control)
            with held_notices() as notices:
                _fit(design, X, y, labels)
            for notice in notices:
                if notice.kind != "pilot_without_treatment":
                    notify(*notice.parts, kind=notice.kind)
        self._label_columns = {
            role: given if np.isscalar(given) else None for role, given in labels.items()
        } | {role: name for name, role in columns.items()}
        self.design_, self.n_features_in_ = design, frame.shape[1]
        return self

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
        """Assign a sample, as the design does.

        Parameters
        ----------
        X, groups, clusters, forbidden, random_state
            As in :func:`mpdesign.assign`.

        Returns
        -------
        Assignment
        """
        self._check()
        labels = _given(groups=groups, clusters=clusters)
        for role, column in self._label_columns.items():
            if labels.setdefault(role, column) is None:
                raise ValueError(
                    f"fit was given {role}, so this sample needs its {role} too. Pass them, or "
                    "keep them in a column of X and give fit its name, as a search must."
                )
        options = labels | _given(forbidden=forbidden, random_state=random_state)
        if needs_pilot(self.design):
            return assign(self._fitted_design(), X, **options)
        design = clone(self.design)
        if isinstance(design, Design):
            return design.fit_assign(X, **options)  # type: ignore[attr-defined]
        return assign(_fit(design, X, None, labels), X, **options)

    @gather_notices()
    def estimate(
        self, X: Table, Y: Table, assignment: Assignment, **fit_params: Table | None
    ) -> ATEEstimator:
        """Analyse the trial.

        Parameters
        ----------
        X : table of shape (n_units, n_features)
            The baseline covariates, which are used only with `adjust`.
        Y : array-like of shape (n_units,) or (n_units, n_outcomes)
            The outcomes.
        assignment : Assignment
            What `assign` returned.
        **fit_params
            Further arguments of :meth:`ATEEstimator.fit`, such as `by`.

        Returns
        -------
        ATEEstimator
            A fitted clone of `estimator`.
        """
        self._check()
        if self.adjust and fit_params.get("covariates") is not None:
            raise ValueError(
                "With adjust=True the covariates are X, and they cannot be given twice. Join the "
                "further columns to X."
            )
        return clone(self._analysis).fit(Y, assignment, **fit_params | self._adjusts(X, assignment))

    @gather_notices()
    def score(
        self,
        X: Table,
        y: Table,
        treatment: Labels | Assignment | None = None,
        *,
        groups: Label | Labels = None,
        clusters: Label | Labels = None,
    ) -> float:
        """Return the share of the sample that this design and analysis save.

        It runs a trial with no effect on these rows, which `fit` should not have seen, and gives
        1 - (width / the width with no design and no adjustment)². An analysis whose estimates
        vary clearly more than its intervals allow is charged the width that they need.

        Parameters
        ----------
        X, y, treatment, groups, clusters
            As in :meth:`fit`. The mean effect of `treatment` is taken out of y.

        Returns
        -------
        float
            Higher is better, and 0 is no gain. It is the same on every call. Several outcomes
            and contrasts are averaged.
        """
        ids = as_frame(X).index
        values, arms, _ = read_pilot(y, treatment, ids, is_pandas(X))
        outcomes = pd.DataFrame(values, ids, outcome_names(y))  # a measure names some
        if arms is not None:
            outcomes = _without_effect(outcomes, arms, self._analysis)
        elif self._had_treatment:
            notify(
                "fit was given a treatment and score was not, so the pilot's effect counts as "
                "noise. In a search, pass y=pilot_outcomes(y, treatment).",
                kind="pilot_without_treatment",
            )
        with held_notices():  # they are about a trial that nobody will run
            assignment = self.assign(X, groups=groups, clusters=clusters, random_state=0)
            return _share_saved(outcomes, assignment, self._analysis, self._adjusts(X, assignment))

    def _check(self) -> Design:
        """Check the parameters, and return the design inside any wrappers."""
        if not isinstance(self.adjust, bool | np.bool_):
            raise TypeError(f"adjust must be True or False; got {self.adjust!r}.")
        check_estimator(self._analysis, "an Experiment")
        return unwrap(self.design, "An Experiment's design")[-1]

    @property
    def _analysis(self) -> Any:
        return ATEEstimator() if self.estimator is None else self.estimator

    def _adjusts(self, X: Table, assignment: Assignment) -> dict[str, Any]:
        """Return the covariates, if there are any, as an argument of the estimator."""
        if not self.adjust:
            return {}
        made = getattr(assignment, "provenance", None)
        labels = [getattr(made, role, None) for role in ("groups", "clusters")]
        return {"covariates": _without(X, [*labels, *self._label_columns.values()])}

    def _fitted_design(self) -> BaseEstimator:
        if not hasattr(self, "design_"):
            raise NotFittedError(
                "This Experiment's design learns from outcomes. Call fit(X, y) on a pilot or on "
                "history first, or wrap a design that is fitted already in FrozenEstimator."
            )
        return self.design_

    def _design_in_use(self) -> BaseEstimator:
        return getattr(self, "design_", self.design) if needs_pilot(self.design) else self.design

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "design_") or not needs_pilot(self.design)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = needs_pilot(self.design)
        tags.target_tags.multi_output = tags.input_tags.allow_nan = True
        return tags


def check_estimator(estimator: Any, label: str) -> None:
    """Refuse what cannot analyse a trial, such as a regressor."""
    is_estimator = hasattr(estimator, "fit") and hasattr(estimator, "get_params")
    is_other_kind = hasattr(estimator, "predict") or hasattr(estimator, "transform")
    if not is_estimator or is_other_kind or isinstance(estimator, type):
        fault = f"The estimator of {label} must be one such as ATEEstimator(); got {estimator!r}."
        remedy = Either(" To adjust with a regressor, pass ATEEstimator(adjustment=regressor).")
        raise TypeError(Message(fault, remedy))


def _given(**arguments: Any) -> dict[str, Any]:
    return {name: value for name, value in arguments.items() if value is not None}


def _without(X: Table, columns: list) -> Any:
    """Return X without those of these columns that it has, and with ids only if it had them."""
    frame = as_frame(X)
    kept = frame.drop(columns=[name for name in columns if name is not None], errors="ignore")
    if kept.shape == frame.shape:
        return X
    return kept if is_pandas(X) or pd.api.types.is_string_dtype(kept.columns) else kept.to_numpy()


def _fit(design: Any, X: Table, y: Any, labels: dict[str, Any]) -> Any:
    """Fit a design. A Pipeline or a search cannot be told of labels, so it does not get them."""
    if isinstance(design, Design):
        return design.fit(X, y, **labels)
    columns = read_labels(X, as_frame(X), labels.get("groups"), labels.get("clusters"))[1]
    return design.fit(_without(X, list(columns)), y)


def _without_effect(table: pd.DataFrame, arms: pd.Series, estimator: Any) -> pd.DataFrame:
    """Give every arm the overall mean, except in a column of events that must stay 0 or 1."""
    options = estimator.get_params()
    if getattr(options.get("measure"), "_column_parameter", None):
        return table  # A shift could make a time negative. The effect then counts as noise.
    shifts = (table.groupby(pd.factorize(arms)[0]).transform("mean") - table.mean()).to_numpy()
    kind = options.get("adjustment", "linear")
    needs_events = kind == "logistic" if isinstance(kind, str) else is_classifier(kind)
    stays = table.fillna(0).isin((0, 1)).all() & bool(needs_events or options.get("measure"))
    return table - np.where(stays, 0, shifts)


def _share_saved(
    outcomes: pd.DataFrame, assignment: Assignment, estimator: Any, given: dict[str, Any]
) -> float:
    """Return 1 - (width / the width under complete randomization and no adjustment)²."""
    sample, sizes = assignment.sample, np.bincount(assignment.unit_arms)
    shares = np.array(assignment.rule.lottery.shares, dtype=float).mean(axis=0)
    if sizes.sum() * shares[shares > 0].min() < _FEWEST_IN_AN_ARM - 1e-9:
        raise ValueError(
            f"score runs a trial, which needs {_FEWEST_IN_AN_ARM} {sample.noun}s in each arm, but "
            f"there are {sizes.sum()} in all. Give it more rows: in a search, use fewer folds or "
            "a larger min_resources."
        )
    options = estimator.get_params(deep=False)
    plain = ATEEstimator(**{name: options[name] for name in _ESTIMAND if name in options})
    no_design = StratifiedDesign(arms=dict(zip(assignment.arms, sizes.tolist(), strict=False)))
    ids = pd.DataFrame(index=sample.ids)
    reference = no_design.fit_assign(ids, clusters=sample.clusters, random_state=0)
    widths = np.array([width for _, width in islice(_draws(outcomes, reference, plain), _BATCH)])
    if not widths.any(axis=0).all():
        raise ValueError("An outcome is the same in all of these rows. Give score more of them.")
    if "use_t" in options:  # a normal interval is shorter only by covering less
        estimator = clone(estimator).set_params(use_t=True)
    variances = _honest_variances(_draws(outcomes, assignment, estimator, **given))
    return float(1 - np.mean(variances / widths.mean(axis=0) ** 2))


def _honest_variances(draws: Iterator[np.ndarray]) -> np.ndarray:
    """Return each estimate's variance as its intervals claim it, unless its errors belie that."""
    found: list[np.ndarray] = []
    while True:
        found += islice(draws, _BATCH)
        errors, widths = np.swapaxes(found, 0, 1)
        claimed, actual = widths.mean(axis=0) ** 2, np.mean(errors**2, axis=0)
        is_too_short = actual > _TOLERATED_EXCESS * claimed
        if not is_too_short.any() or len(found) >= _MOST_DRAWS:
            return np.where(is_too_short, _SURCHARGE * actual, claimed)


def _draws(
    outcomes: pd.DataFrame, assignment: Assignment, estimator: Any, **given: Any
) -> Iterator[np.ndarray]:
    """Yield each draw's errors, and its intervals' half-widths over the normal critical value."""
    fit, alpha = clone(estimator), getattr(estimator, "alpha", 0.05)
    failed = f"score could not analyse a trial of {len(outcomes):,} rows. "
    for seed in count():
        try:
            with held_notices() as notices:
                fit.fit(outcomes, assignment.redraw(seed), **given)
        except ValueError as error:
            is_idle = not given and getattr(fit, "adjustment", "linear") != "linear"
            remedy = " In an Experiment, adjust=True passes X." if is_idle else ""
            raise refusal(failed, Message.of(error), remedy) from error
        no_effect = SCALES[fit.description_.scale].no_effect
        critical = [critical_value(df, alpha, "two-sided") for df in np.ravel(fit.df_)]
        widths = np.ravel(fit.se_) * critical / critical_value(np.inf, alpha, "two-sided")
        if not np.isfinite(widths).all():
            reasons = [each for each in notices if each.kind == "no_standard_error"]
            raise refusal(failed, *reasons[:1], " If the rows are too few, give it more.")
        yield np.array([np.ravel(fit.ate_) - no_effect, widths])
