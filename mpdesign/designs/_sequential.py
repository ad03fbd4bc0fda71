"""Assigning units one by one, as they arrive."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from .._utils._messages import Either, first_few, gather_notices, notify, tally
from .._utils._streams import resolve_seed
from .._validation._covariates import as_numbers, why_no_covariate
from .._validation._labels import is_missing, label_text
from .._validation._parameters import Label, Labels, Seed, Table, about, bad_argument, bad_column
from .._validation._rows import is_row_numbers
from ..assignment import Assignment, Sample
from ..assignment._lottery import Shares
from ..assignment._one_by_one import Intake, OneByOne
from ..files._ids import locate, respelt, spell
from ._allocation import Allocation
from ._base import CovariateDesign, with_shared_docs
from ._fitted_columns import notify_doubtful
from ._strata import Forbidden, Request, unit_groups

# Among fewer arrivals than this, each may well come from another site.
_FEWEST_IDS = 30
# The coin's sums of squares must stay within a float.
_LARGEST = 1e50
_ROLES = ("groups", "clusters")


@with_shared_docs
@dataclass(eq=False, repr=False, kw_only=True)
class SequentialDesign(CovariateDesign):
    """Assign each unit as it arrives, leaning towards the arm that improves the balance.

    Every unit has exactly its stated probability, at any shares and in any order of arrival, and no
    arm is ever certain. The Assignment brings its analysis: least squares on the covariates.

    Parameters
    ----------
    treated_fraction : float or Fraction, default=0.5
        The share that is treated.
    arms : mapping or list, default=None
        Named or several arms, with the control first, as in :class:`MahalanobisDesign`.
    random_state : int, Generator or RandomState, default=None
        The seed, unless a call is given its own. In a real trial leave both out: each call then
        draws a new one, and the earlier ones foretell nothing.

    Attributes
    ----------
    {shared_attributes}

    Examples
    --------
    >>> import pandas as pd
    >>> import mpdesign as mp
    >>> X = pd.DataFrame({"age": [61, 40, 58], "site": list("aba")}, index=["P1", "P2", "P3"])
    >>> design = mp.SequentialDesign(treated_fraction=1 / 3)
    >>> first = design.fit_assign(X[:1])
    >>> later = design.fit_assign(X, after=first)
    >>> len(later.treatment), later.treatment[:1].equals(first.treatment)
    (3, True)
    """

    _method = "sequential"
    _learns = False
    _ids_suffice = True

    # There are no blocks to form, so these are no parameters.
    block_size: None = field(default=None, init=False)
    draw: Any = field(default="independent", init=False)
    rerandomize: None = field(default=None, init=False)
    n_jobs: None = field(default=None, init=False)

    @gather_notices()
    def fit_assign(
        self,
        X: Table,
        *,
        groups: Label | Labels = None,
        clusters: Label | Labels = None,
        forbidden: Forbidden | None = None,
        random_state: Seed = None,
        after: Assignment | None = None,
    ) -> Assignment:
        """Assign the rows that are new, in their order.

        Parameters
        ----------
        X : table of shape (n_units, n_features)
            The covariates, with no gaps, in the order of arrival. If it has ids, it may leave out
            the earlier rows. Their values stand as they were enrolled.
        groups : column name or labels of shape (n_units,), default=None
            Sites, within each of which the counts are kept even. By default, `after`'s column.
        clusters : column name or labels of shape (n_units,), default=None
            Clusters, which are enrolled whole. Likewise.
        forbidden : None
            Not used: there are no strata to keep units out of.
        random_state : int, Generator or RandomState, default=None
            This call's seed. The same whole number in every call gives the same arms, however
            the arrivals are split among the calls.
        after : Assignment, default=None
            What the last call returned, or :func:`load_assignment`.

        Returns
        -------
        Assignment
            Of all the units so far, in the order of their arrival.
        """
        frame = self._read_covariates(X)
        if after is not None:
            _rule_of(after)
            groups = after.provenance.groups if groups is None else groups
            clusters = after.provenance.clusters if clusters is None else clusters
        request = Request.of(X, frame, groups, clusters, forbidden)
        # In a row or two, a covariate can equal the labels by chance. Only its name tells.
        named = request.label_columns.items()
        columns = {key: role for key, role in named if getattr(request.sample, role).name == key}
        self._fit(frame, columns)
        return self._assign(frame, replace(request, label_columns=columns), random_state, after)

    def _assign(
        self,
        frame: pd.DataFrame,
        request: Request,
        random_state: Seed,
        after: Assignment | None = None,
    ) -> Assignment:
        arms, shares = self._arms_and_shares(request)
        seed = resolve_seed(self.random_state if random_state is None else random_state)
        design, sample = self._as_fitted(request.label_columns), request.sample
        names = [name for name in frame if name not in request.label_columns]
        columns = {label_text(name): frame[name] for name in names}
        entries: tuple[Intake, ...] = ()
        if after is None:
            if len(frame) >= _FEWEST_IDS:
                notify_doubtful(frame, names, ())
            values = {key: _read_column(column, None) for key, column in columns.items()}
            provenance = design._provenance(frame, request, names)
        else:
            rule, provenance = _rule_of(after), after.provenance
            began = _terms(after.arms, rule.lottery.shares[0], rule.sample, rule.values)
            _check_same_trial(began, _terms(arms, shares, sample, columns))
            is_new = _find_new(rule, sample, columns)
            if not is_new.any():
                return after
            values = {k: _read_column(columns[k][is_new], old) for k, old in rule.values.items()}
            sample, entries = _join(rule.sample, sample, is_new), rule.entries
        unit_groups(sample)  # refuses a cluster that spans groups
        entry = Intake(len(sample.ids) - sum(each.n_rows for each in entries), seed)
        return OneByOne.assign(arms, shares, sample, values, (*entries, entry), provenance)

    def _arms_and_shares(self, request: Request) -> tuple[tuple[Any, ...], Shares]:
        allocation = Allocation.of(self)
        if None not in allocation.shares:
            need = "must be one share for all who arrive. "
            apart = "Enrol groups with other shares apart, and join them as waves for the analysis."
            raise bad_argument("treated_fraction", need, apart)
        if len(request.forbidden):
            fault = "keeps units out of one stratum, and this design forms none. Leave it out."
            raise bad_argument("forbidden", fault)
        return allocation.arms, allocation.shares[None]

    @property
    def _n_features_out(self) -> int:
        # Only `transform` uses the encoder: the rule encodes the arrivals so far, at each arrival.
        return len(self._encoder.encoded)


def _rule_of(after: Any) -> OneByOne:
    if not isinstance(rule := getattr(after, "rule", None), OneByOne):
        raise TypeError(
            "after must be the Assignment that a SequentialDesign returned. To add units to any "
            "other trial, enrol them on their own, and join the two with join_waves."
        )
    return rule


def _terms(arms: tuple, shares: Shares, sample: Sample, columns: Iterable[str]) -> dict[str, str]:
    listed = (f"{label_text(arm)}={share}" for arm, share in zip(arms, shares, strict=True))
    roles = {role: "none" if getattr(sample, role) is None else "given" for role in _ROLES}
    covariates = ", ".join(sorted(columns)) or "none"
    return {"arms and shares": ", ".join(listed), "covariates": covariates} | roles


def _check_same_trial(began: dict[str, str], now: dict[str, str]) -> None:
    for name, then in began.items():
        if now[name] != then:
            raise ValueError(
                f"This call's {name} ({now[name]}) are not those with which the trial began "
                f"({then}). Nobody was enrolled. Give them as in the first call."
            )


def _find_new(rule: OneByOne, sample: Sample, columns: dict[str, pd.Series]) -> np.ndarray:
    """Mark the rows that are not enrolled yet, and point out changes in the others."""
    before = rule.sample
    places = locate(sample.ids, before.ids)
    labels = {role: getattr(sample, role) for role in _ROLES if getattr(sample, role) is not None}
    changed = find_changes(rule, places, columns, labels)
    is_changed = changed.any(axis=1).to_numpy()
    if is_row_numbers(sample.ids):
        # New rows alone, numbered from 0 again, would pass for earlier ones with other values.
        n_before = len(before.ids)
        is_sound = is_row_numbers(before.ids) and len(places) >= n_before > is_changed.sum()
    else:
        is_sound = before.has_ids and before.ids.nlevels == sample.ids.nlevels
    if not is_sound:
        raise ValueError(
            "The rows of X cannot be matched with those enrolled. Give it ids as in the first "
            "call. If that had none, X must begin with all the earlier rows, in their order."
        )
    if is_changed.any():
        fault = f"has other values than were enrolled {say_changes(changed, sample.ids)}. "
        result = "The values as enrolled stand, and so do the arms."
        notify(about("X", fault, result), kind="changed_since_enrolment")
    return places < 0


def find_changes(
    rule: OneByOne, places: np.ndarray, columns: dict[str, pd.Series], labels: dict[str, pd.Series]
) -> pd.DataFrame:
    """Mark the cells that differ from those enrolled at these places. Place -1 is a new row."""
    pairs = {repr(key): (columns[key], values) for key, values in rule.values.items()}
    for role, column in labels.items():
        pairs[f"the {role}"] = column, getattr(rule.sample, role).to_numpy(dtype=object)
    changed = pd.DataFrame(index=range(len(places)))
    for name, (column, enrolled) in pairs.items():
        if enrolled.dtype == object:
            now, then = (respelt(spell(each)).to_pandas() for each in (column, enrolled[places]))
            differs = (now != then).to_numpy()
        else:
            numbers = as_numbers(column)
            if numbers is None:
                numbers = pd.to_numeric(column.astype(object), errors="coerce").to_numpy(float)
            # Single precision and a spreadsheet's rounding are no changes.
            differs = ~np.isclose(numbers, enrolled[places], rtol=1e-7, atol=1e-9)
        changed[name] = differs & (places >= 0)
    return changed


def say_changes(changed: pd.DataFrame, ids: pd.Index) -> str:
    """Say for whom and where, as in ``for 1 unit (P7), in 'age'``."""
    whose, where = ids[changed.any(axis=1).to_numpy()], changed.columns[changed.any()]
    return f"for {tally(whose, 'unit')}, in {first_few(where)}"


def _read_column(column: pd.Series, earlier: np.ndarray | None) -> np.ndarray:
    """Return a covariate's earlier values and then its new ones, in the kind that it first had."""

    def fault(marked: np.ndarray, what: str, remedy: str | Either) -> ValueError:
        units = tally(column.index[marked], "new unit")
        return bad_column(column.name, f"{what} for {units}. Nobody was enrolled. ", remedy)

    if (gaps := is_missing(column)).any():
        raise fault(gaps, "is missing", "Fill it in. In text, 'unknown' can be a level of its own.")
    values = None if earlier is not None and earlier.dtype == object else as_numbers(column)
    if values is None and earlier is not None and earlier.dtype != object:
        remedy = Either("Give it as a number.", "Write it as a number.")
        raise fault(~gaps, "began as numbers, but holds text", remedy)
    if values is None:
        values = np.array(spell(column).to_pylist(), dtype=object)
    elif (huge := np.abs(values) > _LARGEST).any():
        raise fault(huge, f"is beyond {_LARGEST:g}", "Correct it, or use a larger unit.")
    if earlier is not None:
        return np.concatenate([earlier, values])
    is_long_text = values.dtype == object and len(values) >= _FEWEST_IDS
    if is_long_text and (reason := why_no_covariate(pd.factorize(values)[0])):
        raise bad_column(column.name, f"{reason}. Leave it out.")
    return values


def _join(before: Sample, sample: Sample, is_new: np.ndarray) -> Sample:
    """Put the new rows after the earlier ones."""
    ids = before.ids.append(sample.ids[is_new]).set_names(before.ids.names)
    labels: dict[str, Any] = dict.fromkeys(_ROLES)
    for role in (role for role in _ROLES if getattr(before, role) is not None):
        both = [*getattr(before, role), *getattr(sample, role)[is_new]]
        labels[role] = pd.Series(both, ids, name=role)
    joined = Sample.of(ids, before.has_ids, **labels)
    old, new = np.split(joined.unit_of_row, [len(before.ids)])
    if (late := np.isin(new, old)).any():
        notify(
            f"Clusters that have their arm already gain {tally(sample.ids[is_new][late], 'member')}"
            ", who get that arm. Recruiting with the arm known can bias a trial, so give ",
            about("clusters", "all their members at once where you can."),
            kind="late_members",
        )
    return replace(joined, ids_were_numbers=sample.ids_were_numbers)
