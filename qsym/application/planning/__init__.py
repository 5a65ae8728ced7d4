"""From a file's arrivals to a daily arrival rate, the peaks of its offered load, and a staffing plan.

`analysis` runs the steps below. The manual's "profile" is the smoothed arrival rate, its "kind of day" is a
day type, and its "replay" is a trace-driven simulation.

1. Data: `censoring` and `daily_counts`.
2. Estimation: `smoothing`, `offered_load`, `local_polynomial` and `peaks`.
3. Staffing: `day_types`, `demand`, `square_root_staffing` and `plan`, which evaluate servers by
   `simulation` and by `markov`.
4. Output: `diagnostics`, `results`, `summary` and `figure`.
"""
