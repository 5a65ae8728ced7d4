"""Figures, tables and the ledger. This layer knows no queueing theory."""
