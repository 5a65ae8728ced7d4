"""The M_t/D/s queue, whose services all take the same time D, by Crommelin's recursion."""
