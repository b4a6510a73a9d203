"""Maximum entropy by Ito stochastic differential equations, and its applications (Soize 2008)."""
