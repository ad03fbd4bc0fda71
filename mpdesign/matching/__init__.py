"""Exact minimum-cost pairing: points or distances in, pairs out."""

from ._pairs import Pairing, optimal_pairs, pairs_from_distances

__all__ = ["Pairing", "optimal_pairs", "pairs_from_distances"]
