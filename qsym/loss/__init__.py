"""Erlang's formulas, peakedness and overflow: Massey and Whitt (1996)."""
