"""Censored times to an event: Cox's hazard ratio, and the area under Kaplan and Meier's curve.

Both work on sums by distinct time, so memory is linear in the rows.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._utils._messages import Either, Message, Option, refusal
from .._validation._parameters import bad_argument, check_number
from ._columns import is_survival_array, own_column, read_beside, refuse_rows
from ._measure import ArmValue, Compared, Measure, NameColumns, NoEstimateError, Wording, Working

_FEWEST_EVENTS = 5
_CENSORING = "Censoring is taken to be independent of the time to the event within each arm."


class Curve(NamedTuple):
    """Kaplan and Meier's estimate just after each of some times, and the rows at risk at each."""

    times: Any
    survival: Any
    at_risk: Any

    @classmethod
    def of(cls, y: np.ndarray, weights: np.ndarray, events: np.ndarray) -> "Curve":
        """Return the curve at every time in y."""
        times, places, counts = np.unique(y, False, True, True)
        failed, at_risk = _risk_sets(places, weights, events, len(times))
        return cls(times, np.cumprod(1 - failed / at_risk), counts[::-1].cumsum()[::-1])

    def thinned(self) -> "Curve":
        """Return the curve at 100 to 1,000 round times, which a fit can keep for its report."""
        digits = 2 - int(np.floor(np.log10(self.times[-1] or 1)))
        times = np.arange(np.floor(self.times[-1] * 10.0**digits) + 1) / 10.0**digits
        times = np.minimum(np.round(times, digits), self.times[-1])
        survival = np.append(1, self.survival)[np.searchsorted(self.times, times, "right")]
        at_risk = self.at_risk[np.searchsorted(self.times, times)]
        return Curve(*(tuple(each.tolist()) for each in (times, survival, at_risk)))


def _risk_sets(places: Any, weights: Any, events: Any, n_times: int) -> tuple[Any, Any]:
    """Return the weight that fails at each time, and that which is at risk there."""
    leaving = np.bincount(places, weights, n_times)
    return np.bincount(places, weights * events, n_times), leaving[::-1].cumsum()[::-1]


def _doubt(events: np.ndarray, clusters: np.ndarray | None, when: str = "") -> Message | None:
    """Refuse an arm without events, and doubt one with few."""
    if not events.any():
        raise NoEstimateError(
            f"An arm has no events{when}. Analyse whether the event came by some time, as 0 or 1."
        )
    n_units = events.sum() if clusters is None else len(np.unique(clusters[events > 0]))
    few = f"An arm has events{when} in under {_FEWEST_EVENTS} of the units that were assigned."
    return Message(few, kind="rare_outcome") if n_units < _FEWEST_EVENTS else None


class _Censored(Measure):
    """A measure of times, each with a column that says whether it ended in the event."""

    event: Any
    _column_parameter, _tallied = "event", ("events", "time_at_risk")

    def _read(self, Y: Any, frame: pd.DataFrame, ids: Any) -> tuple[pd.DataFrame, np.ndarray]:
        paired, columns = self._pair(Y, frame), []
        for time, event in paired.items():
            times, events = read_beside(frame, time, event, ids)
            seen, remedy = ~np.isnan(times), "Count time from the assignment."
            refuse_rows(times < 0, ids, f"The time {time!r} is negative", remedy)
            remedy = "Code 1 where the event was seen, and 0 where the time is censored."
            is_wrong = seen & ~np.isin(events, (0, 1))
            refuse_rows(is_wrong, ids, f"The event {event!r} is neither 0 nor 1", remedy)
            if seen.any() and np.isin(times[seen], (0, 1)).all():
                raise ValueError(
                    f"{time!r} is always 0 or 1, so it is no time. Give each time its own event."
                )
            columns.append([events])
        return frame[list(paired)], np.array(columns)

    def _pair(self, Y: Any, frame: pd.DataFrame) -> dict:
        """Return each outcome's column of events."""
        event = self.event
        if event is None and is_survival_array(Y):
            event = frame.columns[0]
        if event is None:
            raise refusal(
                "Censored times need the column that is 1 for an event and 0 otherwise. Name it",
                Either(", as in event='died', and pass it in Y beside the time.", " in event=."),
            )
        if isinstance(event, Mapping):
            given = {time: event[time] for time in frame if time in event}
            own = [own_column(frame, "event", name) for name in given.values()]
        else:
            own = list(event) if isinstance(event, list) else [event]
            own = [own_column(frame, "event", name) for name in own]
            times = [name for name in frame if name not in own]
            own = own * len(times) if len(own) == 1 else own
            given = dict(zip(times, own, strict=True)) if len(own) == len(times) else {}
        if not given or set(frame) - set(own) != set(given):
            need = f" must give one column of events for each time among {list(frame)}."
            raise refusal(Option("event", event), need)
        return given

    def _tally(self, y: np.ndarray, weights: np.ndarray, *columns: np.ndarray) -> dict[str, Any]:
        curve = Curve.of(y, weights, columns[0]).thinned()
        return {"events": int(columns[0].sum()), "time_at_risk": float(y.sum()), "curve": curve}


class HazardRatio(_Censored):
    """Cox's hazard ratio, with the arm as the model's only term and Breslow's method for ties.

    It is marginal: strata and covariates make it more precise, and do not change what it means.

    Parameters
    ----------
    event : label, list or dict, optional
        The column of Y that is 1 where the event was seen, and 0 where the time is censored; or
        each outcome's own, by name or in order. scikit-survival's array needs none.

    Examples
    --------
    >>> import mpdesign as mp
    >>> Y = {"days": [*range(1, 21), *range(2, 42, 2)], "died": [1, 1, 1, 0] * 10}
    >>> estimator = mp.ATEEstimator(measure=mp.measures.HazardRatio(event="died"))
    >>> round(estimator.fit(Y, [0] * 20 + [1] * 20).ate_, 2)
    0.29
    """

    name = "hazard"
    _scales, _own_scale = ("difference", "ratio"), "hazard_ratio"

    def __init__(self, event: Any = None) -> None:
        self.event = event

    def _working(self, y: np.ndarray, columns: np.ndarray, compared: Compared) -> Working:
        # An arm's value is its log hazard, and a row's influence is on the whole contrast.
        (events,), (arms, totals, coefficients, clusters) = columns, compared
        doubts = [_doubt(events[r], None if clusters is None else clusters[r]) for r, _ in arms]
        times = np.unique(np.concatenate([y[rows] for rows, _ in arms]))
        places = [np.searchsorted(times, y[rows]) for rows, _ in arms]
        shares = totals / totals.sum()
        sets = [
            _risk_sets(at, share * weights, events[rows], len(times))
            for at, share, (rows, weights) in zip(places, shares, arms, strict=True)
        ]
        failed, at_risk = np.swapaxes(sets, 0, 1)
        logs, chances, information = _fit_cox(failed, at_risk)
        direction = np.append(0, np.linalg.solve(information, coefficients[1:]))
        baseline = failed.sum(axis=0) / (np.exp(logs) @ at_risk)
        values = np.zeros((1, len(y)))
        for k, ((rows, weights), at) in enumerate(zip(arms, places, strict=True)):
            steps = direction[k] - direction @ chances
            scores = events[rows] * steps[at] - np.exp(logs[k]) * np.cumsum(steps * baseline)[at]
            values[0, rows] = logs[k] + (scores - weights @ scores) * shares[k] / coefficients[k]
        return Working(values, doubts=tuple(filter(None, doubts)))

    def _show(self, arm: Any, write: Callable[[float], str], is_weighted: bool) -> tuple[str, str]:
        words, tally = "events/N (time at risk)", arm.tally
        if not tally:
            return words, ""
        time = format(tally["time_at_risk"], ",.0f" if tally["time_at_risk"] > 100 else ".3g")
        return words, f"{tally['events']:,}/{arm.n:,} ({time})"

    def _describe(self, name_columns: NameColumns) -> list[Wording]:
        long = (
            "It comes from Cox's model on the compared arms, with the arm as its only term and "
            "Breslow's method for ties, so it is marginal. Its standard error comes from the score "
            f"residuals, and does not assume proportional hazards. {_CENSORING}"
        )
        return [Wording("hazard ratios are from Cox's marginal model, with Breslow's ties", long)]


def _fit_cox(failed: np.ndarray, at_risk: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return the log hazards, each arm's chance of an event at each time, and the information.

    The arguments have a row for each arm and a column for each time. The first log hazard is 0.
    """
    logs, total = np.zeros(len(failed)), failed.sum(axis=0)
    # Where the likelihood has no maximum, Newton's steps stay near 1.
    for _ in range(25):
        chances = np.exp(logs)[:, None] * at_risk
        chances /= chances.sum(axis=0)
        information = (np.diag(chances @ total) - (chances * total) @ chances.T)[1:, 1:]
        if np.linalg.eigvalsh(information)[0] < 1e-12 * total.sum():
            break
        step = np.linalg.solve(information, (failed.sum(axis=1) - chances @ total)[1:])
        if (longest := np.abs(step).max()) < 1e-10:
            return logs, chances, information
        logs[1:] += step / max(longest, 1)
    raise NoEstimateError(
        "An arm's events all come after another arm's last follow-up, so the hazard ratio is zero "
        "or infinite. Analyse whether the event came by some time, as 0 or 1."
    )


class RestrictedMean(_Censored):
    """The mean time without the event up to a horizon: the area under each arm's survival curve.

    Parameters
    ----------
    horizon : float
        In the units of the times. Choose it before the trial, within every arm's follow-up.
    event : label, list or dict, optional
        As in `HazardRatio`.

    Examples
    --------
    >>> import mpdesign as mp
    >>> Y = {"days": [*range(1, 21), *range(2, 42, 2)], "died": [1, 1, 1, 0] * 10}
    >>> estimator = mp.ATEEstimator(measure=mp.measures.RestrictedMean(20, event="died"))
    >>> round(estimator.fit(Y, [0] * 20 + [1] * 20).ate_, 1)
    4.5
    """

    name = "restricted mean"

    def __init__(self, horizon: float, event: Any = None) -> None:
        self.horizon = horizon
        self.event = event

    @property
    def plural(self) -> str:
        """Several arms' figures, in words."""
        return f"restricted means up to {float(self.horizon):,.10g}"

    def _check(self, scale: str, are_against_control: bool) -> None:
        super()._check(scale, are_against_control)
        if check_number(self.horizon, "horizon") <= 0:
            raise bad_argument("horizon", f"must be a positive time; got {self.horizon}.")

    def _tally(self, y: np.ndarray, weights: np.ndarray, *columns: np.ndarray) -> dict[str, Any]:
        times, events = np.minimum(y, self.horizon), columns[0][y <= self.horizon]
        counts = {"time_at_risk": float(times.sum()), "events": int(events.sum())}
        return super()._tally(y, weights, *columns) | counts

    def _evaluate(self, y: np.ndarray, weights: np.ndarray, clusters: Any, *own: Any) -> ArmValue:
        horizon = float(self.horizon)
        if y.max() < horizon and not own[0].all():
            raise NoEstimateError(
                "The horizon is past an arm's last follow-up. Choose an earlier one.",
                figures=f"follow-up ends at {y.max():g}",
            )
        events = own[0] * (y < horizon)
        times, places = np.unique(np.minimum(y, horizon), return_inverse=True)
        failed, at_risk = _risk_sets(places, weights, events, len(times))
        hazards, survivors = failed / at_risk, at_risk - failed
        to_come = (np.cumprod(1 - hazards) * np.diff(times, append=horizon))[::-1].cumsum()[::-1]
        steps = to_come / np.where(survivors > 0, survivors, np.inf)
        influence = np.cumsum(steps * hazards)[places] - events * steps[places]
        doubt = _doubt(events, clusters, " before the horizon")
        return ArmValue(times[0] + to_come[0], influence, doubt=doubt)

    def _show(self, arm: Any, write: Callable[[float], str], is_weighted: bool) -> tuple[str, str]:
        events = f" ({arm.tally['events']:,}/{arm.n:,})" if arm.tally else ""
        return "restricted mean (events/N)", write(arm.value) + events

    def _describe(self, name_columns: NameColumns) -> list[Wording]:
        short = "an arm's restricted mean is the area under its Kaplan-Meier curve"
        error = "its standard error comes from its influence function"
        return [Wording(short, f"A{short[1:]}, and {error}. {_CENSORING}")]
