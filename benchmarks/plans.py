"""How often a plan for 80% within 20 s holds on later weeks, and whether 15% fewer servers would do."""

import timing  # noqa: F401  # isort: skip

from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd

from qsym import analyze
from qsym.application.planning.queueing import Replay

PLANS, LATER_DAYS = 20, 280
HOURS = (np.arange(1440) + 0.5) / 60
RUSH, DAY = (HOURS > 8) & (HOURS < 11), np.exp(-(((HOURS - 12) / 3) ** 2) / 2) * (abs(HOURS - 13) < 6)
# Days in the file, arrivals an hour, the law of the durations in seconds, and the spread of the days' sizes
WORLDS = {
    "Stays of 150 to 210 min, load 87, 8 weeks": (56, 30 * RUSH, ("uniform", 9000, 12600), 0),
    "Lognormal calls, load 20, 4 weeks": (28, 300 * DAY, ("lognormal", 4.76, 1.2), 0),
    "Days vary by 20%, load 20, 8 weeks": (56, 300 * DAY, ("exponential", 240), 0.2),
    "Days vary by 20%, load 20, 4 weeks": (28, 300 * DAY, ("exponential", 240), 0.2),
    "Days vary by 20%, load 100, 4 weeks": (28, 1500 * DAY, ("exponential", 240), 0.2),
}


def simulate(rng, days, hourly, law, varied):
    sizes = rng.gamma(varied**-2, varied**2, days) if varied else np.ones(days)
    minutes = np.repeat(np.arange(days * 1440), rng.poisson(np.outer(sizes, hourly / 60)).ravel())
    times = np.sort(60 * (minutes + rng.random(len(minutes))))
    return times, getattr(rng, law[0])(*law[1:], len(times))


def levels(world, seed):
    rng = np.random.default_rng(seed)
    times, durations = simulate(rng, *world)
    starts = pd.Timestamp("2025-03-03") + pd.to_timedelta(times, "s")
    plan = analyze(pd.DataFrame({"start": starts, "duration_s": durations}), service_level="80/20").plan
    servers, later = np.ravel([day.servers for day in plan.week]), simulate(rng, LATER_DAYS, *world[1:])
    plans = servers, np.round(0.85 * servers).astype(int)
    never = np.full(len(later[0]), np.inf)
    return plan.held_out_level, *(np.mean(Replay(x.tolist(), 1800).waits(*later, never) <= 20) for x in plans)


if __name__ == "__main__":
    with ProcessPoolExecutor(2) as pool:
        for name, world in WORLDS.items():
            held, later, fewer = np.transpose(list(pool.map(levels, [world] * PLANS, range(PLANS))))
            print(
                f"{name}: held out {held.mean():.0%}; later {later.mean():.0%}, at worst {later.min():.0%}; "
                f"at least 78%: {sum(later >= 0.78)} plans, and {sum(fewer >= 0.78)} with 15% fewer servers",
                flush=True,
            )
