"""Infinitely many servers: the offered load, its expansions and their verification."""
