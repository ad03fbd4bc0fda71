"""Operations on whole columns of text, in Arrow, so that no cell becomes a Python object."""

import unicodedata
from collections.abc import Callable
from typing import Literal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

# Spaces of every width, with the NULs and invisible marks that exports leave behind.
_PADDING = " \t\r\n\x00\x1a\u00a0\u2007\u2009\u200b\u200e\u200f\u202f\u3000\ufeff"


def to_arrow(values: pd.Series) -> pa.Array:
    """Turn a pandas column into one Arrow array, with nulls for its gaps."""
    cells = pa.array(values, from_pandas=True)
    return cells.combine_chunks() if isinstance(cells, pa.ChunkedArray) else cells


def to_mask(flags: pa.Array) -> np.ndarray:
    """Turn Arrow's flags into a NumPy mask in which a null is False."""
    return pc.fill_null(flags, False).to_numpy(zero_copy_only=False)


def present(cells: pa.Array) -> np.ndarray:
    return to_mask(cells.is_valid())


def matches(cells: pa.Array, pattern: str) -> np.ndarray:
    """Mark the cells that match the pattern from end to end, in any letter case."""
    return to_mask(pc.match_substring_regex(cells, f"(?is)^(?:{pattern})$"))


def all_match(cells: pa.Array, pattern: str) -> bool:
    """Tell whether every cell that has a value matches the pattern."""
    return np.array_equal(matches(cells, pattern), present(cells))


def replace(cells: pa.Array, pattern: str, replacement: str = "") -> pa.Array:
    return pc.replace_substring_regex(cells, pattern, replacement)


def blank(cells: pa.Array, marked: np.ndarray) -> pa.Array:
    return pc.if_else(marked, pa.scalar(None, cells.type), cells) if marked.any() else cells


def holds_numbers(cells: pa.Array) -> bool:
    return pa.types.is_floating(cells.type) or pa.types.is_integer(cells.type)


def map_marked(cells: pa.Array, marked: np.ndarray, change: Callable[[str], str]) -> pa.Array:
    """Change the marked cells, visiting each distinct value once."""
    if not marked.any():
        return cells
    coded = cells.filter(marked).dictionary_encode()
    changed = [change(value) for value in coded.dictionary.to_pylist()]
    return pc.replace_with_mask(cells, marked, pa.array(changed, cells.type).take(coded.indices))


def to_floats(cells: pa.Array) -> np.ndarray:
    """Convert plain numbers, with NaN for an empty cell."""
    return cells.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False, writable=True)


def normalize(cells: pa.Array, form: Literal["NFC", "NFKC"]) -> pa.Array:
    wide = to_mask(pc.invert(pc.string_is_ascii(cells)))
    return map_marked(cells, wide, lambda value: unicodedata.normalize(form, value))


def trim(cells: pa.Array) -> pa.Array:
    """Strip the padding, and empty the cells that hold nothing else."""
    cells = pc.utf8_trim(cells, _PADDING)
    return blank(cells, to_mask(pc.equal(cells, "")))


def tidy(text: str) -> str:
    """Trim and normalize a single name or label as the cells are."""
    return unicodedata.normalize("NFC", text.strip(_PADDING))


def as_text(cells: pa.Array) -> pa.Array:
    """Write cells of any type as text, with 1001.0 as 1001."""
    if pa.types.is_floating(cells.type):
        values = to_floats(cells)
        whole = (np.abs(values) < 2**63) & (values == np.floor(values))
        integers = pa.array(np.where(whole, values, 0).astype(np.int64))
        return pc.if_else(whole, integers.cast(pa.string()), cells.cast(pa.string()))
    if pa.types.is_timestamp(cells.type):
        return replace(cells.cast(pa.string()), r"( 00:00:00)?\.0+$")
    return normalize(cells.cast(pa.string()), "NFC")
