"""Two small real experiments that come with the package and need no network."""

from ._loaders import load_darwin_maize, load_iron_supplements

__all__ = ["load_darwin_maize", "load_iron_supplements"]
