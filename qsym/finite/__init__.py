"""Queues with finitely many servers: their measures, exact and approximated."""
