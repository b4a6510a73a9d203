"""Conditional statistics and optimization under uncertainty from a small table (Ghanem and Soize)."""
