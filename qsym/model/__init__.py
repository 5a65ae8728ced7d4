"""Rates, service times and curves: what every other layer is built on."""
