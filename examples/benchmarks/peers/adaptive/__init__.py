"""The race of adaptive steps, against fixed ones and against Diffrax."""
