"""From arrivals to a daily profile, its peaks and a staffing plan."""
