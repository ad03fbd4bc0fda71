"""Numbers as people read them. `rounded` is the one rule; programs keep every digit."""

import math
from typing import Any

import numpy as np

MISSING = "n/a"


def finest(errors: Any) -> float:
    """Return the error that sets a column's decimal places. Rounding noise must not."""
    errors = np.asarray(errors, dtype=float)
    errors = errors[np.isfinite(errors)]
    usable = errors[errors > errors.max(initial=0) / 10_000]
    return float(usable.min()) if len(usable) else 0.0


def rounded(value: float, scale: float, digits: int | None = None) -> str:
    """Write a value to `digits` places, or to the third digit of `scale`, such as its error."""
    if math.isnan(value):
        return MISSING
    if digits is None:
        if not 0 < abs(scale) < math.inf:
            return f"{value + 0.0:,.6g}"
        digits = max(0, 2 - math.floor(math.log10(abs(scale))))
        if digits > 8 or abs(value) >= 1e15:
            return f"{value + 0.0:.4g}"
    return f"{round(value, digits) + 0.0:,.{digits}f}"


def never_zero(share: float, scale: float, digits: int | None = None) -> str:
    """Write a share as `rounded` does, or to its first digit if that would make it zero."""
    text = rounded(share, scale, digits)
    return rounded(share, 100 * share) if share and not text.strip("0.") else text


def figure(value: float) -> str:
    """Write a value that has no error to go by: to its own fourth digit."""
    return rounded(value, value / 10)


def with_interval(
    value: float, low: float, high: float, scale: float, digits: int | None = None, unit: str = ""
) -> str:
    """Write a value and its interval, as in ``0.41 (0.01 to 0.81)``."""
    centre, *ends = (rounded(each, scale, digits) for each in (value, low, high))
    interval = MISSING if math.isnan(low) else " to ".join(ends)
    return MISSING if math.isnan(value) else f"{centre}{unit} ({interval})"


def bracketed(low: float, high: float, scale: float, digits: int | None = None) -> str:
    """Write an interval for a table's cell."""
    ends = (rounded(end, scale, digits) for end in (low, high))
    return MISSING if math.isnan(low) else f"[{', '.join(ends)}]"


def level(alpha: float) -> str:
    """Write a confidence level, as in ``95%``."""
    return f"{100 * (1 - alpha):g}%"


def percent(share: float) -> str:
    """Write a share, as in ``12.5%``. Only none is 0.0%, and only all is 100.0%."""
    if 1e-12 < min(share, 1 - share) < 0.0005:
        return "<0.1%" if share < 0.5 else ">99.9%"
    return MISSING if math.isnan(share) else f"{share:.1%}"


def pvalue_text(pvalue: float) -> str:
    """Write a p-value, never as zero."""
    if math.isnan(pvalue):
        return MISSING
    return "< 0.001" if pvalue < 0.001 else f"{pvalue:.3f}"


def pvalue_phrase(pvalue: float, name: str = "p") -> str:
    """Write a p-value with its name, as in ``p = 0.012`` or ``p < 0.001``."""
    text = pvalue_text(pvalue)
    return f"{name} {text}" if pvalue < 0.001 else f"{name} = {text}"
