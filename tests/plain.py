"""Slow, plain solutions to test against. They share nothing with qsym."""

import itertools

import numpy as np
from scipy import integrate, sparse, stats


class Servers:
    """Phase-type service with a state for each sorted list of the busy servers' phases."""

    def __init__(self, start, generator, servers, most, patience_rate=0.0):
        start, generator, phases = np.array(start, float), np.array(generator, float), range(len(start))
        self.states = [
            (busy, max(n - servers, 0))
            for n in range(most + 1)
            for busy in itertools.combinations_with_replacement(phases, min(n, servers))
        ]
        index = {state: i for i, state in enumerate(self.states)}
        arrive, serve = (sparse.dok_array((len(index), len(index))) for _ in range(2))
        self.count = np.array([len(busy) + queue for busy, queue in self.states])
        self.ending = np.array([-generator[list(busy)].sum() for busy, _ in self.states])
        self.fresh = np.array(
            [
                stats.multinomial.pmf(np.bincount(b, minlength=len(start)), len(b), start) if b else 1
                for b, _ in self.states
            ]
        )

        def move(matrix, i, busy, queue, rate):
            matrix[i, index[tuple(sorted(busy)), queue]] += rate
            matrix[i, i] -= rate

        for i, (busy, queue) in enumerate(self.states):
            for j in phases if self.count[i] < most else ():
                move(arrive, i, *((busy, queue + 1) if len(busy) == servers else ((*busy, j), 0)), start[j])
            if queue:
                move(serve, i, busy, queue - 1, queue * patience_rate)
            for k, j in itertools.product(range(len(busy)), phases):
                others, phase = busy[:k] + busy[k + 1 :], busy[k]
                move(serve, i, (*others, j), queue, generator[phase, j] * (j != phase))
                after = ((*others, j), queue - 1) if queue else (others, 0)
                move(serve, i, *after, -generator[phase].sum() * start[j])
        self.arrive, self.serve, self.full = arrive.tocsr(), serve.tocsr(), self.count >= servers

    def run(self, rate, edges, customers=0):
        """The probabilities at the last edge."""
        p, (arrive, serve) = (
            self.fresh * (self.count == customers),
            (self.arrive.T.tocsr(), self.serve.T.tocsr()),
        )
        for a, b in itertools.pairwise(edges):

            def slope(x, p, a=a, b=b):
                return serve @ p + rate(np.clip(x, a + 1e-13, b - 1e-13)) * (arrive @ p)

            p = integrate.solve_ivp(slope, (a, b), p, "DOP853", rtol=1e-12, atol=1e-15, t_eval=[b]).y[:, -1]
        return p

    def waits(self, p, within, patience_rate=0.0):
        """P(wait > within), the mean wait, and the chance of running out of patience, by running forward."""
        ahead = self.serve[self.full][:, self.full].T.tocsr()

        def slope(x, y):
            still = y[:-2].sum()
            return np.r_[ahead @ y[:-2], still, still * patience_rate * np.exp(-patience_rate * x)]

        def over(x, y):
            return y[:-2].sum() - 1e-14 if x > within else 1

        over.terminal = True
        run = integrate.solve_ivp(
            slope,
            (0, 1e4),
            np.r_[p[self.full], 0, 0],
            "DOP853",
            rtol=1e-12,
            atol=1e-16,
            events=over,
            dense_output=True,
        )
        return run.sol(within)[:-2].sum(), *run.y[-2:, -1]


def constant_service(arrived, duration, servers, time, since=0.0, customers=0, size=400):
    """P(Q = n) at one time, round by round from a start at `since`; `arrived` is the rate's integral."""
    rounds, counts = int((time - since) / duration + 1e-12), np.arange(size)
    ends = time - duration * np.arange(rounds, -1, -1)
    p = stats.poisson.pmf(counts - customers, max(arrived(ends[0]) - arrived(since), 0))
    for a, b in itertools.pairwise(ends):
        waiting = np.r_[p[: servers + 1].sum(), p[servers + 1 :]]
        p = np.convolve(waiting, stats.poisson.pmf(counts, max(arrived(b) - arrived(a), 0)))[:size]
    return p
