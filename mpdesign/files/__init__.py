"""Reading tables, and saving and loading assignments."""

from ._read import read_table

__all__ = ["read_table"]
