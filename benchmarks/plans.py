"""How often a plan for 80% within 20 s holds on later weeks, and whether 15% fewer servers would do."""

import timing  # noqa: F401  # isort: skip

import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

from qsym import analyze
from qsym.application.planning.queueing import Customers, FCFSQueue

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from application.planning.scenarios import BELL, RUSH, exponential, simulate, table

PLANS = 20
LATER_DAYS = 280
# The days in the file, and the remaining arguments of `simulate`
SCENARIOS = {
    "Stays of 150 to 210 min, load 87, 8 weeks": (
        56,
        30 * RUSH,
        lambda rng, x: rng.uniform(9000, 12600, len(x)),
    ),
    "Lognormal calls, load 20, 4 weeks": (28, 300 * BELL, lambda rng, x: rng.lognormal(4.76, 1.2, len(x))),
    "Days vary by 20%, load 20, 8 weeks": (56, 300 * BELL, exponential(240), 0.2),
    "Days vary by 20%, load 20, 4 weeks": (28, 300 * BELL, exponential(240), 0.2),
    "Days vary by 20%, load 100, 4 weeks": (28, 1500 * BELL, exponential(240), 0.2),
}


def service_levels(name, seed):
    """Return a plan's held-out level, and its levels on later weeks with all and 85% of its servers."""
    days, *model = SCENARIOS[name]
    rng = np.random.default_rng(seed)
    plan = analyze(table(*simulate(rng, days, *model)), service_level="80/20").plan
    arrivals, durations = simulate(rng, LATER_DAYS, *model)
    later = Customers(arrivals, durations, deadlines=np.full(len(arrivals), np.inf))

    def later_level(servers):
        return np.mean(FCFSQueue(servers.tolist(), plan.interval_s).waits(later) <= 20)

    servers = np.ravel([day.servers for day in plan.week])
    return plan.held_out_level, later_level(servers), later_level(np.round(0.85 * servers).astype(int))


if __name__ == "__main__":
    with ProcessPoolExecutor(2) as pool:
        for name in SCENARIOS:
            held, later, fewer = np.transpose(list(pool.map(service_levels, [name] * PLANS, range(PLANS))))
            print(
                f"{name}: held out {held.mean():.0%}; later {later.mean():.0%}, at worst {later.min():.0%}; "
                f"at least 78%: {sum(later >= 0.78)} plans, and {sum(fewer >= 0.78)} with 15% fewer servers",
                flush=True,
            )
