"""`qsym analyze`: from a file of arrivals to its peaks and a staffing plan."""
