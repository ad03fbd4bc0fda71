"""Checksums of values, not of bytes, so that they survive a spreadsheet's saving them again.

Records hold these, so nothing here may change within a format version.
"""

import hashlib
import json
import math
from typing import Any, Literal

import numpy as np
import pandas as pd

from ..files._column_reader import MISSING
from ..files._ids import respelt, spell
from ..files._text import blank, matches

_N_SUMS = 4
_NUMBERS = {"integer", "floating", "mixed-integer-float", "decimal", "boolean", "empty"}


def sha256(values: Any) -> str:
    """Hash plain data as compact JSON with sorted keys."""
    text = json.dumps(values, separators=(",", ":"), sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()


def record_checksum(fields: dict[str, Any], earlier: str | None = None) -> str:
    """Sum up all fields, those that a later release adds among them, and any earlier checksum."""
    return sha256(parse(json.dumps(fields | {"sha256": earlier})))


def parse(text: str | bytes) -> Any:
    """Read JSON with 5.0 as 5, since programs that lay it out anew do not keep them apart."""

    def number(digits: str) -> float:
        value = float(digits)
        return int(value) if value.is_integer() else value

    return json.loads(text, parse_float=number)


def canonical(column: pd.Series) -> tuple[str, np.ndarray]:
    """Return a column's kind, and its values as floats or as text that is empty in a gap."""
    kind = pd.api.types.infer_dtype(column)
    if kind in ("datetime64", "datetime", "date"):
        column = pd.to_datetime(column, utc=True) - pd.Timestamp(0, tz="UTC")
        return "date", column.dt.total_seconds().to_numpy(float)
    if column.dtype == np.float32:
        return "number", column.to_numpy().astype(str).astype(float)
    if kind in _NUMBERS:
        return "number", column.astype("Float64").to_numpy(float, na_value=np.nan)
    return "text", canonical_text(column)


def canonical_text(column: pd.Series) -> np.ndarray:
    """Spell labels in the one way that is left of them after any program has saved them."""
    cells = spell(column)
    cells = respelt(blank(cells, matches(cells, MISSING)))
    return cells.fill_null("").to_numpy(zero_copy_only=False)


def checksum(kind: str, values: np.ndarray) -> dict[str, Any]:
    """Sum up a column, with what is needed to recognise it once its numbers are rounded."""
    summary: dict[str, Any] = {"kind": kind, "sha256": _hash(values)}
    if kind == "number" and (tolerance := _rounding_tolerance(values)):
        summary["rounded"] = {"gaps": _gaps(values), "sums": _sums(values), "tolerance": tolerance}
    return summary


def compare(
    summary: dict[str, Any], kind: str, values: np.ndarray
) -> Literal["same", "rounded", "changed"]:
    rounded = summary.get("rounded")
    if kind != summary["kind"] or (rounded and _gaps(values) != rounded["gaps"]):
        return "changed"
    if _hash(values) == summary["sha256"]:
        return "same"
    if not rounded:
        return "changed"
    drift = np.abs(np.subtract(_sums(values), rounded["sums"])).max()
    return "rounded" if drift <= rounded["tolerance"] else "changed"


def _hash(values: np.ndarray) -> str:
    if values.dtype == object:
        return sha256(values.tolist())
    # A spreadsheet keeps 15 significant digits. Adding zero turns -0 into 0.
    return sha256([f"{value + 0.0:.14e}" for value in values.tolist()])


def _gaps(values: np.ndarray) -> str:
    return sha256(np.flatnonzero(~np.isfinite(values)).tolist())


def _sums(values: np.ndarray) -> list[float]:
    """Sum the values under fixed weights between -1 and 1 that look random."""
    noise = hashlib.shake_128(b"mpdesign").digest(_N_SUMS * len(values))
    weights = (np.frombuffer(noise, np.uint8).reshape(_N_SUMS, -1) - 127.5) / 128
    return [math.fsum(row * np.where(np.isfinite(values), values, 0)) for row in weights]


def _rounding_tolerance(values: np.ndarray) -> float:
    """Bound what the sums can move when Excel writes to CSV only the nine digits that it shows.

    A hash cannot allow for that, since some value always falls on the other side of a rounding.
    """
    values = values[np.isfinite(values)]
    shown = [
        float(f"{value:.9g}") if abs(value) >= 1 else round(value, 9) for value in values.tolist()
    ]
    size = np.abs(values[(values != shown) & ((values != np.floor(values)) | (abs(values) > 1e15))])
    errors = np.minimum(5e-10 * np.maximum(size, 1), 5e-6 * size)
    # Four times the root is twelve standard deviations of a sum of independent roundings.
    return 4 * math.hypot(*errors.tolist())
