"""Marginal laws and copulas.

``sources`` reads what users have, ``families`` knows those of SciPy, and ``pointwise`` assigns a law to each point.
Each kind of law (``continuous``, ``discrete``, ``empirical``) turns itself into a table of ``quantile_maps``, which is
all that a fitted model keeps.
"""
