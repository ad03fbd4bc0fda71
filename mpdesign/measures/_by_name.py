"""The measures as the command line spells them."""

import inspect
from collections.abc import Mapping
from typing import Any

from .._utils._messages import suggest
from ._measure import Measure
from ._quantile import Quantile
from ._slope import Slope
from ._survival import HazardRatio, RestrictedMean

_TYPED: Mapping[str, tuple[type[Measure], str]] = {
    "quantile": (Quantile, "0.1,0.5,0.9"),
    "hazard_ratio": (HazardRatio, "event=died"),
    "restricted_mean": (RestrictedMean, "horizon=365,event=died"),
    "slope": (Slope, "on=age"),
}


def measure_named(name: str, items: list[str], number: Any) -> Measure:
    """Make a measure from items such as ``event=died``. One without a name joins the one before."""
    if (key := name.strip().lower().replace("-", "_")) not in _TYPED:
        raise ValueError(f"there is no measure {name!r}. {suggest(name, _TYPED)}")
    made, example = _TYPED[key]
    signature, given = inspect.signature(made), dict[str, list]()
    parameter = next(iter(signature.parameters))
    try:
        for item in items:
            if "=" in item:
                parameter, item = map(str.strip, item.split("=", 1))
            is_column = parameter == made._column_parameter
            given.setdefault(parameter, []).append(item if is_column else float(number(item)))
        return made(**{name: each if each[1:] else each[0] for name, each in given.items()})
    except (TypeError, ValueError):
        raise ValueError(f"write it as in {key}:{example}.") from None
