"""Stationary non-Gaussian scalar and vector fields (Poirion and Puig)."""
