"""Numerical building blocks that the methods share. They see arrays only."""
