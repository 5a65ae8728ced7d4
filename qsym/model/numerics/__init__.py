"""Numerical tools that know nothing of queues: interpolation, maximisation and high precision."""
