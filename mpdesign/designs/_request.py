"""The arguments of ``assign``, checked and matched to the units."""

from collections.abc import Hashable, Iterable, Sized
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from typing_extensions import TypeAliasType

from .._utils._messages import count, first_few
from .._validation._labels import label_codes, label_text
from .._validation._nesting import per_cluster
from .._validation._parameters import bad_argument
from .._validation._rows import check_ids
from .._validation._tables import align_labels, find_column, is_pandas
from ..assignment import Sample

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


def unit_names(sample: Sample) -> np.ndarray:
    """Return each unit's id, or each cluster's label."""
    return sample.per_unit((sample.ids if sample.clusters is None else sample.clusters).to_numpy())


def unit_values(sample: Sample, values: np.ndarray, what: str) -> np.ndarray:
    """Return one value for each unit, refusing clusters whose members differ."""
    return per_cluster(values, (sample.unit_of_row, unit_names(sample)), what)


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
    position = {label_text(name): unit for unit, name in enumerate(unit_names(sample))}
    names = [label_text(name) for pair in pairs for name in pair]
    if unknown := dict.fromkeys(name for name in names if name not in position):
        fault = f"names {count(len(unknown), noun)} that the sample lacks ({first_few(unknown)})."
        raise bad_argument("forbidden", fault, " Correct or remove those pairs.")
    if alone := [one for one, other in zip(names[::2], names[1::2], strict=True) if one == other]:
        fault = f"pairs {first_few(alone)} with itself. Each pair needs two different {noun}s."
        raise bad_argument("forbidden", fault)
    units = np.array([position[name] for name in names], dtype=np.intp).reshape(-1, 2)
    return np.unique(np.sort(units, axis=1), axis=0)
