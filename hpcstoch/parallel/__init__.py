"""Ranks, partitions, reductions, random streams and stop requests."""
