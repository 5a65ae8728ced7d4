"""Finitely many servers: forward equations, approximations and loss formulas."""
