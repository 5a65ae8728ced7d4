"""Constant service D on s servers, from Q(t + D) = (Q(t) - s)+ + the arrivals between.

Whoever is in service at t has left by t + D, and whoever is waiting has not.
"""
