"""Functions of time that qsym returns, and the search for their peaks."""
