"""Reading tables, and saving and loading assignments."""

from ._read import read_table
from ._saving import load_assignment, save_assignment

__all__ = ["load_assignment", "read_table", "save_assignment"]
