"""The estimator of average treatment effects."""

from collections.abc import Mapping
from copy import deepcopy
from dataclasses import KW_ONLY, dataclass
from typing import Any, Literal

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils import estimator_html_repr

from .._pickles import upgrade
from .._utils._distribution import ALTERNATIVES
from .._utils._messages import Message, Option, gather_notices, refusal
from .._validation._parameters import Label, Labels, Table, check_alpha, check_choice, check_null
from .._validation._regressors import knows_columns
from ..assignment import Assignment
from ..measures._complier import ComplierEffect
from ..measures._measure import USES, Mean, Measure
from ..measures._ratio_of_means import RatioOfMeans
from ..measures._scales import CHOSEN_SCALES, SCALES
from ._analysis import analyse
from .adjustment._adjustment import ADJUSTMENTS
from .adjustment._slopes import directions
from .estimation._contrast import Contrast
from .estimation._variance import VARIANCES, choose_variance
from .results._description import Description, Footprint
from .results._estimates import Estimates
from .trial._arm_weights import ArmWeights, read_contrasts
from .trial._design import read_design
from .trial._trial import Trial, read_trial
from .trial._who_counts import Rows


@dataclass(eq=False, repr=False)
class ATEEstimator(Estimates, BaseEstimator):
    """Estimate the average treatment effect in a paired, blocked or unstratified experiment.

    The estimate is the difference in means, with strata weighted by their size. An Assignment
    brings the analysis that belongs to it: for the designs of Bai (2022), his adjusted standard
    error, which keeps the gain from pairing; for a balanced draw, also an adjustment for the
    covariates that it balanced.

    Parameters
    ----------
    variance : {"auto", "adjusted", "difference", "paired", "two_sample"}, default="auto"
        A stratum with two or more units in each arm shows its own noise. For smaller ones,
        "adjusted" compares the sums of outcomes in neighbouring strata, and "difference" their
        differences, which suits pairs matched on many covariates or labelled in no order.
        "auto" is "difference" for a balanced draw or the sample estimand, and else "adjusted".
        "paired" is the paired t-test. "two_sample" is Welch's test, which ignores the strata.
    estimand : {"population", "sample"}, default="population"
        The effect in the population that the units were drawn from, or among these units.
    alpha : float, default=0.05
        One less the confidence level.
    null : float, optional
        The effect that p-values test against, on the chosen scale. By default, no effect.
    use_t : bool, default=True
        Whether to use Student's t. False gives the paper's normal test.
    control : label, optional
        The control arm. By default an Assignment's own, or the arm labelled 0, False or "control".
    adjustment : {"linear", "interacted", "logistic", "learned"} or learner, default="linear"
        How `covariates` are used: by least squares within strata, with each arm's own slopes
        (Lin's estimator), by standardising a 0/1 outcome with a logit, or through any scikit-learn
        regressor or classifier, cross-fitted over whole strata. A learner whose `random_state` is
        None is given 0. "learned" is a cross-fitted mix of ridge, lasso and trees with nothing to
        tune: for bent outcomes, many columns and cluster trials.
    cluster_weights : {"size", "equal"}, default="size"
        The effect on the average person, or on the average cluster.
    scale : {"difference", "ratio", "odds_ratio", "lift"}, default="difference"
        How the arms' means are compared. "lift" is the ratio less 1. Ratios form their interval
        and test on the log scale.
    alternative : {"two-sided", "greater", "less"}, default="two-sided"
        The side of `null` on which to look for the effect, as in SciPy. The interval follows it.
    contrasts : "all" or dict, optional
        What to compare, in place of each arm with the control: every two arms, or named weights
        on the arms' means that sum to zero, as in ``{"cash vs class": {"cash": 1, "class": -1}}``.
        On a ratio scale they weigh the means' logs.
    incomplete_strata : {"error", "lost", "drop"}, default="error"
        What to do with a stratum that lacks an arm: refuse it, take the absent units for
        attrition, or leave the stratum out, as fixed effects do. "lost" gives every block the
        counts of the full ones.
    measure : Measure, optional
        What to compare between the arms in place of their means: one of `mpdesign.measures`, or
        your own. It may name columns of Y as its own, and may bring its own scale.

    Attributes
    ----------
    ate_ : float or Series
        The estimate; with `take_up`, the complier effect. Like the other attributes, it is a
        float for one outcome and one contrast, and a labelled Series otherwise.
    se_ : float or Series
        Its standard error.
    pvalue_ : float or Series
        The p-value.
    df_ : float or Series
        The degrees of freedom, infinite if `use_t` is False.
    cov_ : float or DataFrame
        The covariance of `ate_`. Its diagonal is ``se_**2``.
    description_ : object
        The inputs' names and the options, as they were at `fit`.

    See Also
    --------
    randomization_test : A test that is exact in a sample of any size.
    attrition_bounds : Bounds on the effect where treatment changes who responds.
    pool : Combine a pilot with its main study.

    Examples
    --------
    >>> import mpdesign as mp
    >>> Y = [3.1, 2.0, 2.9, 4.4, 5.0, 4.1, 4.6, 6.3, 7.9, 6.2, 7.0, 8.1]
    >>> D = [1, 0, 0, 1, 1, 0, 0, 1, 1, 0, 0, 1]
    >>> pairs = [1, 1, 2, 2, 3, 3, 4, 4, 5, 5, 6, 6]
    >>> estimator = mp.ATEEstimator().fit(Y, D, pairs)
    >>> estimator.summary()[["contrast", "estimate", "se", "df"]].round(3)
      contrast  estimate     se   df
    0    1 - 0     1.333  0.367  5.0
    """

    variance: Literal["auto", "adjusted", "difference", "paired", "two_sample"] = "auto"
    _: KW_ONLY
    estimand: Literal["population", "sample"] = "population"
    alpha: float = 0.05
    null: float | None = None
    use_t: bool = True
    control: Label = None
    adjustment: Literal["linear", "interacted", "logistic", "learned"] | BaseEstimator = "linear"
    cluster_weights: Literal["size", "equal"] = "size"
    scale: Literal["difference", "ratio", "odds_ratio", "lift"] = "difference"
    alternative: Literal["two-sided", "greater", "less"] = "two-sided"
    contrasts: Literal["all"] | Mapping[str, Mapping[Any, float]] | None = None
    incomplete_strata: Literal["error", "lost", "drop"] = "error"
    measure: Measure | None = None

    @gather_notices()
    def fit(
        self,
        Y: Table,
        D: Labels | Assignment,
        strata: Labels | None = None,
        *,
        groups: Labels | None = None,
        clusters: Labels | None = None,
        covariates: Table | None = None,
        matched_on: Table | None = None,
        take_up: Labels | None = None,
        by: Labels | None = None,
        sample_weight: Labels | None = None,
        denominator: Table | None = None,
        baseline_outcomes: Table | None = None,
    ) -> "ATEEstimator":
        """Estimate the effect of each arm on each outcome.

        Every argument has one row for each unit, or for each member of a cluster.
        pandas inputs are matched by their index.

        Parameters
        ----------
        Y : array-like of shape (n_units,) or (n_units, n_outcomes)
            The outcomes. Keep a unit that was lost, with NaN: its partner stays in the analysis.
        D : array-like or Assignment
            Each unit's arm. An Assignment brings its strata, groups, clusters and control arm.
        strata : array-like, optional
            The pair or block in which treatment was drawn. Strata with adjacent labels are taken
            to be alike.
        groups : array-like, optional
            Exact-match groups, inside which strata find their neighbours.
        clusters : array-like, optional
            The clusters that were assigned whole. An Assignment is then matched to the rows by
            cluster, and not by id. An assigned cluster with no rows counts as lost.
        covariates : array-like or DataFrame, optional
            Baseline covariates to adjust for, beside any that the draw balanced. Text is encoded,
            and gaps are imputed with a notice.
        matched_on : array-like or DataFrame, optional
            What the strata were formed on, to find neighbours where their labels are in no order.
        take_up : array-like, optional
            The treatment that each unit took, for the effect on compliers.
        by : array-like, optional
            A baseline label, for the effect in each subgroup and a test of their difference.
        sample_weight : array-like, optional
            Sampling weights. They must not depend on the treatment.
        denominator : array-like, optional
            For a ratio metric, such as clicks per visit: each arm's mean of Y over that of this.
        baseline_outcomes : array-like or DataFrame, optional
            Each outcome's earlier value, under the same name or in the same order. Each outcome is
            adjusted for its own (ANCOVA), beside any `covariates`. A gap costs no unit.

        Returns
        -------
        self : ATEEstimator
        """
        null = self._check_parameters()
        trial = read_trial(
            Y,
            D,
            self.control,
            encode=not (self.adjustment == "learned" or knows_columns(self.adjustment)),
            incomplete_strata=self.incomplete_strata,
            measure=self.measure,
            strata=strata,
            groups=groups,
            clusters=clusters,
            covariates=covariates,
            matched_on=matched_on,
            take_up=take_up,
            by=by,
            sample_weight=sample_weight,
            denominator=denominator,
            baseline_outcomes=baseline_outcomes,
        )
        units = trial.units
        contrasts = read_contrasts(self.contrasts, units.arm_labels)
        description = self._describe_analysis(trial, contrasts, null)
        # Do not recommend the test or the bounds where they cannot be used.
        usable = description.measure._uses if trial.by is None and not self.contrasts else ()
        with gather_notices(done=USES.keys() - usable):
            self._store(*analyse(trial, contrasts, description, self.adjustment))
        size = len(units.arms) if description.averages_over == "cluster" else units.n_rows
        self._size, self._footprint = size - units.n_absent, Footprint.of(trial)
        return self

    def _check_parameters(self) -> float:
        """Check the parameters, and return the effect to test against."""
        check_alpha(self.alpha)
        check_choice("variance", self.variance, ("auto", *VARIANCES))
        check_choice("estimand", self.estimand, ("population", "sample"))
        check_choice("cluster_weights", self.cluster_weights, ("size", "equal"))
        check_choice("scale", self.scale, CHOSEN_SCALES)
        check_choice("alternative", self.alternative, ALTERNATIVES)
        if not isinstance(self.use_t, bool | np.bool_):
            raise TypeError(f"use_t must be True or False; got {self.use_t!r}.")
        if not isinstance(self.measure, Measure | None):
            raise TypeError(
                f"measure must be a Measure, or None for the mean; got {self.measure!r}."
            )
        kind = self.adjustment
        is_learner = isinstance(kind, BaseEstimator) and hasattr(kind, "predict")
        if not is_learner and not (isinstance(kind, str) and kind in ADJUSTMENTS):
            raise ValueError(
                "adjustment must be 'linear', 'interacted', 'logistic', 'learned' or a "
                "scikit-learn regressor or classifier, such as RandomForestRegressor(); "
                f"got {kind!r}."
            )
        no_effect = SCALES[self._scale].no_effect
        null = no_effect if self.null is None else check_null(self.null)
        if self._scale != "difference" and null <= no_effect - 1:
            raise refusal(
                Option("null", bare=True),
                f" must be above {no_effect - 1:g} with ",
                Option("scale", self.scale) if self._scale == self.scale else "this measure",
                f", where {no_effect:g} is no effect; got {null:g}.",
            )
        return null

    @property
    def _scale(self) -> str:
        return getattr(self.measure, "_own_scale", None) or self.scale

    def _describe_analysis(
        self, trial: Trial, contrasts: list[ArmWeights], null: float
    ) -> Description:
        """Gather the options, and refuse those that have no valid method together."""
        kind, units, measure = self.adjustment, trial.units, self._choose_measure(trial)
        uses_directions = isinstance(kind, str) and units.is_balanced
        if kind != "linear" and trial.covariates is None and not uses_directions:
            text = "{adjustment} has nothing to adjust for. Pass {covariates}."
            raise refusal(Message.fill(text, adjustment=kind))
        measure._check(self.scale, all(arms.is_against_control for arms in contrasts))
        if kind == "logistic":
            measure._require("logistic")
        return Description.of(
            trial,
            self.cluster_weights,
            measure=measure,
            variance=choose_variance(self.variance, self.estimand, units.is_balanced),
            use_t=bool(self.use_t),
            alpha=float(self.alpha),
            null=null,
            estimand=self.estimand,
            scale=self._scale,
            alternative=self.alternative,
            incomplete_strata=self.incomplete_strata,
            contrasts={arms.label: arms.by_label(units.arm_labels) for arms in contrasts},
            adjustment=kind if isinstance(kind, str) else type(kind).__name__,
        )

    def _choose_measure(self, trial: Trial) -> Measure:
        implied = {"take_up": ComplierEffect, "denominator": RatioOfMeans}
        measures = [implied[name](trial.names[name]) for name in implied if name in trial.names]
        if self.measure is not None:
            measures.append(deepcopy(self.measure))
        if len(measures) > 1:
            first, second = (measure._option for measure in measures[:2])
            reason = ". Each says what to estimate: leave one out."
            raise refusal(first, " cannot be combined with ", second, reason)
        return measures[0] if measures else Mean()

    def __getstate__(self) -> dict[str, Any]:
        return BaseEstimator.__getstate__(self) | Estimates.__getstate__(self)

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Earlier versions had fewer parameters.
        super().__setstate__(vars(ATEEstimator()) | upgrade("Estimates", state))

    def __repr__(self, N_CHAR_MAX: int = 700) -> str:
        call = BaseEstimator.__repr__(self, N_CHAR_MAX)
        return f"{call}\n{self.to_text()}" if self._is_fitted else call

    def _repr_html_(self) -> str:
        return Estimates._repr_html_(self) if self._is_fitted else estimator_html_repr(self)

    def _repr_mimebundle_(self, **kwargs: Any) -> dict[str, str]:
        return {"text/plain": repr(self), "text/html": self._repr_html_()}


def describe_default(assignment: Assignment) -> Description:
    """Describe what ``ATEEstimator()`` will do with an assignment that has no outcomes yet."""
    units = read_design({}, assignment, None)[0]
    variance = choose_variance("auto", "population", units.is_balanced)
    compared, everyone = read_contrasts(None, units.arm_labels), units.per_row(units.is_assigned)
    contrasts = [Contrast(Rows(units, everyone, everyone), arms) for arms in compared]
    kinds = (contrast.formula(variance, "population").variances for contrast in contrasts)
    return Description.of_design(
        units,
        "size",
        variance=variance,
        contrasts={arms.label: arms.by_label(units.arm_labels) for arms in compared},
        variances=frozenset().union(*kinds),
        n_directions=max(len(directions(contrast)) for contrast in contrasts),
    )
