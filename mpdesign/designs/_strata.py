"""From the arguments of ``assign`` to units, and from their points to numbered strata."""

from collections.abc import Hashable, Iterable, Sequence, Sized
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from joblib import Parallel, delayed, effective_n_jobs
from typing_extensions import TypeAliasType

from .._utils._algebra import means_by, sorted_rows, standardization
from .._utils._messages import Either, count, first_few, notify, tally
from .._utils._streams import Purpose, open_stream, shuffle_within, stable_order
from .._validation._labels import inverse_permutation, label_codes, label_text
from .._validation._parameters import bad_argument
from .._validation._rows import check_ids, per_cluster
from .._validation._tables import align_labels, find_column, is_pandas
from ..assignment import Sample
from ..assignment._lottery import Shares
from ..matching._blocks import form_blocks
from ..matching._prepare import NoPartnerError
from ._allocation import Allocation, smallest_block

# The columns of X that hold labels, each with its role: "groups" or "clusters".
LabelColumns: TypeAlias = dict[Hashable, str]
# Pairs of ids, or a networkx graph.
Forbidden = TypeAliasType("Forbidden", Iterable[Any] | pd.DataFrame)


@dataclass(frozen=True, eq=False)
class Request:
    """What is to be assigned, apart from the covariates."""

    sample: Sample
    label_columns: LabelColumns
    forbidden: np.ndarray  # of shape (n_pairs, 2): units that must not share a stratum

    @classmethod
    def of(
        cls,
        X: Any,
        frame: pd.DataFrame,
        groups: Any,
        clusters: Any,
        forbidden: Any,
        fitted_with: dict[str, Hashable] | None = None,
    ) -> "Request":
        """Check the arguments against X, which is also given as a frame.

        `fitted_with` has, for each role that ``fit`` was given, its column, or None for labels.
        """
        check_ids(frame.index)
        given = {"groups": groups, "clusters": clusters}
        for role, column in (fitted_with or {}).items():
            if given[role] is None and column is None:
                raise ValueError(f"fit was given {role}, so assign needs this sample's {role} too.")
            given[role] = column if given[role] is None else given[role]
        labels, columns = read_labels(X, frame, **given)
        sample = Sample.of(frame.index, is_pandas(X), labels.get("groups"), labels.get("clusters"))
        sample = replace(sample, ids_were_numbers=frame.attrs.get("id_is_text") is False)
        return cls(sample, columns, _read_forbidden(forbidden, sample))


def read_labels(
    X: Any, frame: pd.DataFrame, groups: Any, clusters: Any
) -> tuple[dict[str, pd.Series], LabelColumns]:
    """Return each row's label in each role that is given, and the columns that hold those."""
    labels, columns = {}, {}
    for role, given in {"groups": groups, "clusters": clusters}.items():
        if given is not None:
            labels[role], found = _read_role(frame, given, role, is_pandas(X))
            columns.update(dict.fromkeys(found, role))
    return labels, columns


def unit_values(sample: Sample, values: np.ndarray, what: str) -> np.ndarray:
    """Return one value for each unit, refusing clusters whose members differ."""
    return per_cluster(values, (sample.unit_of_row, sample.unit_names), what)


def unit_groups(sample: Sample) -> tuple[np.ndarray, pd.Index | None]:
    """Return each unit's group and the groups' labels.

    Groups are numbered by their first unit, so how the labels are spelt cannot matter.
    """
    if sample.groups is None:
        return np.zeros(sample.unit_of_row.max() + 1, dtype=np.intp), None
    codes, labels = label_codes(sample.groups)
    codes, order = pd.factorize(unit_values(sample, codes, "group"))
    return codes, labels[order]


def _read_role(
    frame: pd.DataFrame, given: Any, role: str, has_ids: bool
) -> tuple[pd.Series, list[Hashable]]:
    """Return a label for each row, and the columns of the frame that hold those labels."""
    if isinstance(given, str) and given not in frame.columns and given in frame.index.names:
        given = pd.Series(frame.index.get_level_values(given), index=frame.index)
    elif isinstance(given, str | int | np.integer):
        column = find_column(frame, given, role)
        return align_labels(frame[column], frame.index, role, by_id=False), [column]
    is_short_list = isinstance(given, list) and 0 < len(given) != len(frame)
    if is_short_list and all(isinstance(name, str) and name in frame for name in given):
        raise ValueError(
            f"{role} takes one column name, or one label for each row; got {given!r}. "
            f"To cross columns, pass {role}=X.groupby({given!r}, dropna=False).ngroup()."
        )
    labels = align_labels(given, frame.index, role, by_id=has_ids)
    # Passing X["village"] means what passing "village" means.
    copies = [name for name, column in frame.items() if _same_values(column, labels)]
    return labels, [labels.name] if labels.name in copies else copies[:1]


def _same_values(column: pd.Series, labels: pd.Series) -> bool:
    head = slice(0, 16)
    return not column.hasnans and all(
        column.iloc[rows].tolist() == labels.iloc[rows].tolist() for rows in (head, slice(None))
    )


def _read_forbidden(forbidden: Any, sample: Sample) -> np.ndarray:
    if forbidden is None:
        return np.empty((0, 2), dtype=np.intp)
    if hasattr(forbidden, "edges"):
        forbidden = list(forbidden.edges())
    elif hasattr(forbidden, "to_numpy"):
        forbidden = forbidden.to_numpy()
    pairs = list(forbidden) if np.iterable(forbidden) else [forbidden]
    noun = "id" if sample.clusters is None else "cluster label"
    for pair in pairs:
        if isinstance(pair, str) or not isinstance(pair, Sized) or len(pair) != 2:
            need = f"must list pairs of {noun}s, as in [('S104', 'S233')]; it has {pair!r}."
            raise bad_argument("forbidden", need)
    position = {label_text(name): unit for unit, name in enumerate(sample.unit_names)}
    names = [label_text(name) for pair in pairs for name in pair]
    if unknown := dict.fromkeys(name for name in names if name not in position):
        fault = f"names {count(len(unknown), noun)} that the sample lacks ({first_few(unknown)})."
        raise bad_argument("forbidden", fault, " Correct or remove those pairs.")
    if alone := [one for one, other in zip(names[::2], names[1::2], strict=True) if one == other]:
        fault = f"pairs {first_few(alone)} with itself. Each pair needs two different {noun}s."
        raise bad_argument("forbidden", fault)
    units = np.array([position[name] for name in names], dtype=np.intp).reshape(-1, 2)
    return np.unique(np.sort(units, axis=1), axis=0)


class Unassigned:
    """What is assigned whole, rows or clusters, in the groups within which strata are formed."""

    def __init__(self, request: Request, allocation: Allocation) -> None:
        self.sample, self.forbidden = request.sample, request.forbidden
        # Each cluster's number of rows.
        self.sizes = None if self.sample.clusters is None else np.bincount(self.sample.unit_of_row)
        # Each unit's group, and each group's shares.
        self.groups, self.shares = _merge_groups(self.sample, allocation)

    def means(self, features: np.ndarray) -> np.ndarray:
        """Return one row for each unit: its own, or the mean of its members'."""
        if self.sizes is None:
            return self.sample.per_unit(features)
        rows = sorted_rows(np.column_stack([self.sample.unit_of_row, features]))
        return means_by(rows[:, 0].astype(np.intp), rows[:, 1:])

    def means_and_sizes(self, features: np.ndarray) -> np.ndarray:
        """Return the means, with each cluster's size as one more column."""
        means = self.means(features)
        return means if self.sizes is None else np.column_stack([means, self.sizes])

    def with_size(self, points: np.ndarray) -> np.ndarray:
        """Add to each cluster's point its size, which counts as much as the widest coordinate."""
        if self.sizes is None or not np.ptp(self.sizes):
            return points
        sizes = self.sizes[:, None].astype(float)
        scale = standardization(points)[1].max() or 1.0
        return np.hstack([points, sizes * (scale / standardization(sizes)[1])])


def merge_small(sizes: np.ndarray, family: np.ndarray, fewest: np.ndarray) -> np.ndarray:
    """Merge the sets that have fewer than `fewest` units, never across families.

    The small sets of a family join each other. If they are still too few, they join its smallest
    other set. Returns each set's new number; the order of first appearance is kept.
    """
    target = np.arange(len(sizes))
    small = sizes < fewest
    by_family = split_by(family)
    for members in (by_family[k] for k in np.unique(family[small])):
        merged, others = members[small[members]], members[~small[members]]
        too_few = sizes[merged].sum() < fewest[merged[0]] and len(others)
        target[merged] = others[sizes[others].argmin()] if too_few else merged[0]
    return pd.factorize(target)[0]


def split_by(codes: np.ndarray) -> list[np.ndarray]:
    """Return the positions that hold each code."""
    return np.split(stable_order(codes), np.cumsum(np.bincount(codes))[:-1])


def distinct_shares(shares: list[Shares]) -> tuple[list[Shares], np.ndarray]:
    """Return the distinct shares, and each group's position among them."""
    position: dict[Shares, int] = {}
    family = np.array([position.setdefault(each, len(position)) for each in shares])
    return list(position), family


def _merge_groups(sample: Sample, allocation: Allocation) -> tuple[np.ndarray, list[Shares]]:
    """Merge groups that are too small for a stratum; return each unit's group and the shares."""
    groups, labels = unit_groups(sample)
    shares, noun = allocation.shares_of(labels), sample.noun
    distinct, family = distinct_shares(shares)
    fewest = np.array([smallest_block(each) for each in distinct])[family]
    sizes = np.bincount(groups)
    if (sizes >= fewest).all():
        return groups, shares
    merged = merge_small(sizes, family, fewest)
    stranded = np.flatnonzero(np.bincount(merged, sizes)[merged] < fewest)
    if labels is None or len(stranded):
        first = stranded[0]
        needs = f"at shares of {first_few(shares[first])} a stratum needs {fewest[first]:,}"
        if labels is None or len(distinct) == 1:
            fault = f"has only {count(len(groups), noun)}, but {needs} to hold every arm. "
            remedy = f"Add {noun}s, or use fewer arms or more even shares. "
            enrol = Either("mp.SequentialDesign.", "mpdesign enrol.")
            raise bad_argument("X", fault, remedy, "To assign them as they arrive, use ", enrol)
        raise ValueError(
            f"Group {first_few(map(repr, labels[stranded]))} has too few {noun}s to hold every "
            f"arm: {needs}. Groups whose shares differ are never merged, so give it the "
            "share of another group, or join it to one."
        )
    small = sizes < fewest
    hosts = labels[~small & np.isin(merged, merged[small])]
    where = f"with group {first_few(hosts)}" if len(hosts) else "across these groups"
    notify(
        f"{tally(labels[small], 'group')} with {count(int(sizes[small].sum()), noun)} in all had "
        f"too few for a stratum with every arm. Those {noun}s share strata {where}, and keep their "
        "stated probabilities.",
        kind="merged_groups",
    )
    return merged[groups], [shares[k] for k in np.unique(merged, return_index=True)[1]]


def form_strata(
    points: np.ndarray,
    cells: np.ndarray,
    block_sizes: Sequence[int],
    units: Unassigned,
    seed: int,
    n_jobs: int | None,
) -> np.ndarray:
    """Form blocks within each cell, and number them cell after cell.

    The solver breaks ties by position, so the units are shuffled first: the seed breaks ties.
    """
    order = shuffle_within(cells, open_stream(seed, Purpose.TIES))
    members = np.split(order, np.cumsum(np.bincount(cells))[:-1])
    forbidden = units.forbidden[cells[units.forbidden[:, 0]] == cells[units.forbidden[:, 1]]]
    # For each cell that has any, the forbidden pairs as places among its members.
    place = inverse_permutation(order)
    by_cell = enumerate(split_by(cells[forbidden[:, 0]]))
    apart = {k: place[forbidden[own]] - place[members[k][0]] for k, own in by_cell if len(own)}

    def solve(cell: int) -> np.ndarray:
        own, size = members[cell], block_sizes[cell]
        if len(own) < 2 * size and cell not in apart:  # a study can have thousands of such groups
            return np.zeros(len(own), dtype=np.intp)
        try:
            return form_blocks(points.take(own, axis=0), size, apart.get(cell))
        except NoPartnerError as error:
            alone = first_few(units.sample.unit_names[np.sort(own[error.units])])
            raise ValueError(
                f"The forbidden pairs leave no partner for {units.sample.noun} {alone}. "
                "Allow some of those pairs, or match within larger groups."
            ) from None

    if len(members) == 1 or effective_n_jobs(n_jobs) == 1:
        blocks = list(map(solve, range(len(members))))
    else:
        blocks = Parallel(n_jobs, backend="threading")(map(delayed(solve), range(len(members))))
    n_blocks = np.array([labels.max() + 1 for labels in blocks])
    strata = np.empty(len(points), dtype=np.int64)
    strata[order] = np.concatenate(blocks) + (np.cumsum(n_blocks) - n_blocks)[cells[order]]
    return strata
