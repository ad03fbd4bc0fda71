"""The former place of `Footprint`."""

from ._description import Footprint

__all__ = ["Footprint"]
