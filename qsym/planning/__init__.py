"""From a file of arrivals to peaks and a staffing plan."""
