"""The ``mpdesign`` command: arguments in, calls out. It has no statistics of its own."""

from ._main import main

__all__ = ["main"]
