"""Balance tables, plots and the report."""

from ._balance import balance_table

__all__ = ["balance_table"]
