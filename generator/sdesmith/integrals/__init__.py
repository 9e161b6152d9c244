"""Iterated stochastic integrals and their Fourier-Legendre expansions, with no model in sight.

A *family* such as "010" gives the power of the weight (τ − s) at each of its integrations,
innermost first. Noise indices count from 1, as in Kuznetsov's paper.
"""

from .public import bias, coefficient, coefficients, error, error_bound, evaluate, least_q

__all__ = ["bias", "coefficient", "coefficients", "error", "error_bound", "evaluate", "least_q"]
