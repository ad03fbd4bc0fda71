"""Which arms are compared: each with the control, or any weights on them."""

import math
from collections.abc import Mapping
from itertools import combinations
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from ..._utils._messages import Option, refusal, suggest
from ..._validation._labels import find_label, label_text


class ArmWeights(NamedTuple):
    """The weights of a contrast, largest first, on the arms that it compares."""

    label: str
    arms: tuple[int, ...]
    weights: tuple[float, ...]

    @property
    def is_against_control(self) -> bool:
        """Whether this is one arm less the control."""
        return self.arms[1:] == (0,) and self.weights[0] == 1

    def by_label(self, labels: np.ndarray) -> dict[Any, float]:
        """Return the weights by the arms' labels."""
        return dict(zip(labels[list(self.arms)].tolist(), map(float, self.weights), strict=True))


def read_contrasts(contrasts: Any, labels: np.ndarray) -> list[ArmWeights]:
    """Check the estimator's `contrasts` against the arms' labels, the control's first."""
    if contrasts is None or (isinstance(contrasts, str) and contrasts == "all"):
        names, pairs = list(map(label_text, labels)), combinations(range(len(labels)), 2)
        every = [ArmWeights(f"{names[b]} - {names[a]}", (b, a), (1, -1)) for a, b in pairs]
        return every if contrasts else [each for each in every if each.is_against_control]
    is_nested = isinstance(contrasts, Mapping) and all(
        isinstance(weights, Mapping) for weights in contrasts.values()
    )
    if not is_nested or not contrasts:
        raise refusal(
            Option("contrasts", bare=True),
            " must be 'all', or give each contrast a name and its weights on the arms, as in "
            f"{{'cash vs class': {{'cash': 1, 'class': -1}}}}; got {contrasts!r}.",
        )
    return [_read_weights(name, weights, labels) for name, weights in contrasts.items()]


def _read_weights(name: Any, given: Mapping, labels: np.ndarray) -> ArmWeights:
    weights = np.zeros(len(labels))
    for label, weight in given.items():
        if (arm := find_label(label, labels)) is None:
            known = suggest(label, labels.tolist())
            raise ValueError(f"The contrast {name!r} names {label!r}, which is not an arm. {known}")
        if not isinstance(weight, Real) or not math.isfinite(weight):
            raise ValueError(f"The weights of the contrast {name!r} must be numbers: {weight!r}.")
        weights[arm] += weight
    if not weights.any():
        raise ValueError(
            f"The contrast {name!r} gives no arm a weight. Give one arm 1 and another -1, say."
        )
    if abs(weights.sum()) > 1e-9 * np.abs(weights).sum():
        raise ValueError(
            f"The weights of the contrast {name!r} sum to {weights.sum():.6g}, and must sum to "
            "zero, as 1 and -1 do. The control needs its weight too."
        )
    arms = [int(arm) for arm in np.argsort(-weights, kind="stable") if weights[arm]]
    return ArmWeights(str(name), tuple(arms), tuple(weights[arms].tolist()))
