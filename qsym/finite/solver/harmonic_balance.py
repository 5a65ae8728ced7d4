"""The periodic steady state of a birth-death process with smooth rates, by harmonic balance.

This is Fourier collocation in time. Let x_n hold the probability of state n at 2K + 1 equally spaced
times of the cycle, and let D be the Fourier differentiation matrix. The forward equations become

    (D + birth_n + death_n) x_n = birth_{n-1} x_{n-1} + death_{n+1} x_{n+1},

in which the rates are diagonal matrices. This block-tridiagonal system is solved by eliminating the
states from the top down, which gives rate matrices with x_{n+1} = R_n x_n. If all states from some
point on have the same rates, they share one R, which cyclic reduction finds. The number of harmonics
K grows until the last are negligible.

Arrays of rates and of probabilities here have a row for each state and a column for each time.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import circulant

from ...model.checks import HUGE, TINY, Array
from ...model.numerics.maxima import ROUNDING_NOISE
from ...model.numerics.piecewise import FLOAT_TOL, GAUSS_POINTS, TimeFunction, map_nodes
from .accuracy import truncation_cutoff
from .chain import MAX_FACTORISED, Chain, Distribution
from .dense_output import BLOCK_SIZE, FourierSolution, fourier_basis
from .matrix_geometric import reduced_block
from .tridiagonal import log_balance_ratios

MIN_HARMONICS = 32  # which serve a sinusoid up to a load of about 30
MAX_HARMONICS = 255
MAX_ELIMINATED = 256  # states taken one by one, few enough that products of their R cannot overflow


class _Rates(NamedTuple):
    """The rates of the states 0, ..., top. If `homogeneous`, all higher states have those of the top."""

    birth: Array
    death: Array
    homogeneous: bool


def _input_spectrum(inputs: Sequence[TimeFunction], mesh: Array) -> Array | None:
    """Return for k = 1, 2, ... the inputs' largest amplitude from harmonic k on, relative to the first.

    The result is None unless the Fourier series of each input ends within the fewest harmonics tried, and
    matches the input at check points in every panel of the mesh, from which no narrow pulse can hide.
    """
    period = mesh[-1]
    size = 2 * MAX_HARMONICS + 2
    check_points = map_nodes(mesh[:-1], mesh[1:], GAUSS_POINTS).ravel()
    amplitudes = np.zeros(MIN_HARMONICS + 1)
    for function in inputs:
        values = function(np.append(np.arange(size) * (period / size), check_points))
        values = values / (values.max() + TINY)
        series = np.fft.rfft(values[:size]) * (2 / size)
        significant = np.flatnonzero(np.abs(series) > ROUNDING_NOISE)
        series = series[: significant.max(initial=0) + 1]
        series[0] /= 2
        if len(series) > len(amplitudes) or len(check_points) * len(series) > BLOCK_SIZE:
            return None
        interpolated = (fourier_basis(check_points / period, len(series)) @ series).real
        if np.abs(interpolated - values[size:]).max() > FLOAT_TOL:
            return None
        amplitudes[significant] += np.abs(series[significant])
    envelope = np.maximum.accumulate(amplitudes[:0:-1])[::-1]
    return envelope[envelope > 0] / envelope[0] if envelope[0] else np.ones(1)


def _truncated_rates(chain: Chain, times: Array, cutoff: float) -> _Rates | None:
    """Return the rates up to the first state that is negligible or begins a homogeneous tail, if any is."""
    generator = chain.generator(times, np.append(np.arange(MAX_ELIMINATED), HUGE))
    birth, death = (rate.T for rate in generator.rates)
    # The upper tail is at most that of the process with births at their highest and deaths at their lowest.
    log_bound = np.cumsum(log_balance_ratios(birth.max(axis=1)[None], death.min(axis=1)[None])[0, :-1])
    negligible = log_bound < np.maximum.accumulate(np.maximum(log_bound, 0)) + math.log(cutoff)
    homogeneous = ((birth == birth[-1]) & (death == death[-1])).all(axis=1)[1:-1]
    candidates = np.flatnonzero(negligible | homogeneous)  # both arrays begin at state 1
    if not len(candidates):
        return None
    top = candidates[0] + 1
    return _Rates(birth[: top + 1], death[: top + 1], homogeneous=not negligible[top - 1])


def _differentiation_matrix(size: int, period: float) -> Array:
    """Return the Fourier differentiation matrix for an odd number of equally spaced times."""
    offsets = np.arange(1, size // 2 + 1)
    half = np.pi / period * (-1.0) ** offsets / np.sin(np.pi * offsets / size)
    return circulant(np.concatenate([[0], half, -half[::-1]]))


def _solve_collocation_system(rates: _Rates, period: float, cutoff: float) -> Array | None:
    """Return the vectors x_n up to a common factor, or None if the tail has too many states."""
    birth, death, homogeneous = rates
    size = birth.shape[1]
    differentiation = _differentiation_matrix(size, period)
    # `block` is the diagonal block of a state after those above it are eliminated.
    block = differentiation + np.diag(death[-1])
    if homogeneous:
        block = reduced_block(block + np.diag(birth[-1]), np.diag(birth[-1]), np.diag(death[-1]))
        tail_matrix = np.linalg.inv(block) * birth[-1]
    rate_matrices = []
    for n in reversed(range(len(birth) - 1)):
        rate_matrices.append(np.linalg.inv(block) * birth[n])
        block = differentiation - death[n + 1, :, None] * rate_matrices[-1]
        block.flat[:: size + 1] += birth[n] + death[n]

    # x_0 is the null vector of the last block. A constant added to all entries makes that block regular.
    rows = [np.linalg.solve(block + np.abs(block).max() / size, np.ones(size))]
    for rate_matrix in reversed(rate_matrices):
        rows.append(rate_matrix @ rows[-1])
    if not homogeneous:
        return np.array(rows)

    mass = np.abs(np.sum(rows) / size)
    tail = np.array([rows.pop()])
    while not np.abs(tail[-1]).max() < cutoff * max(mass, np.abs(tail.sum() / size)):
        if 2 * len(tail) > MAX_FACTORISED:
            return None
        tail = np.vstack([tail, tail @ tail_matrix.T])  # repeated squaring of R doubles the tail
        tail_matrix = tail_matrix @ tail_matrix
    return np.vstack([rows, tail])


def _balanced(x: Array, rates: _Rates) -> Array:
    """Scale each x_n so that the flows up and down balance over a cycle, and the mean total is 1.

    Rounding upsets that balance a little, which near capacity would add up over many states.
    """
    top = len(rates.birth)
    flow_up = np.append((x[:top] * rates.birth).sum(axis=1), x[top:] @ rates.birth[-1])
    flow_down = np.append((x[:top] * rates.death).sum(axis=1), x[top:] @ rates.death[-1])
    scales = np.append(1, np.cumprod(np.where(flow_down[1:] != 0, flow_up[:-1] / flow_down[1:], 1)))
    return x * (scales / (scales @ x).mean())[:, None]


def _probabilities(rates: _Rates, period: float, tol: float) -> Array | None:
    """Return the probabilities at the collocation times, or None if the elimination breaks down."""
    with np.errstate(all="ignore"):
        try:
            x = _solve_collocation_system(rates, period, truncation_cutoff(tol))
        except np.linalg.LinAlgError:
            return None
        if x is None:
            return None
        p = _balanced(x, rates)
        totals = p.sum(axis=0)
    return p / totals if np.abs(totals - 1).max() <= tol else None


def _harmonics_factor(amplitudes: Array, aliasing: float) -> float:
    """Extrapolate by what factor the number of harmonics must grow for `aliasing` to fall to 1.

    The amplitude of harmonic k is taken to fall like exp(-c k^q), with q between 1 (geometric) and 2
    (Gaussian). The falls up to the middle harmonic and up to the last give q.
    """
    fall_to_middle = math.log(amplitudes[0] / amplitudes[len(amplitudes) // 2 :].max())
    if fall_to_middle <= 0:
        return math.inf
    fall_to_last = max(math.log(amplitudes[0] / aliasing), fall_to_middle)
    q = np.clip(math.log2(fall_to_last / fall_to_middle), 1, 2)
    return 1.04 * (1 + math.log(aliasing) / fall_to_last) ** (1 / q)  # with a margin


def periodic_by_harmonic_balance(
    chain: Chain, inputs: Sequence[TimeFunction], mesh: Array, tol: float
) -> FourierSolution | None:
    """Return the periodic steady state, or None if this method is inaccurate or slower than shooting.

    The chain's rates depend on time through the functions `inputs`, and `mesh` spans one period from 0.
    Its birth rates must not rise with the state, nor its death rates fall.
    """
    spectrum = _input_spectrum(inputs, mesh)
    if spectrum is None:
        return None
    period = mesh[-1]
    cutoff = truncation_cutoff(tol)
    harmonics = MIN_HARMONICS
    while True:
        size = 2 * harmonics + 1
        rates = _truncated_rates(chain, np.arange(size) * (period / size), cutoff)
        if rates is None:
            return None
        p = _probabilities(rates, period, tol)
        if p is None:
            return None

        highest = np.abs(p).max(axis=1)
        low, high = Distribution(0, highest).support(cutoff)
        coefficients = np.fft.rfft(p[low:high]).T * (2 / size)
        coefficients[0] /= 2
        # The amplitude of each harmonic, in units of the error allowed in its state.
        amplitudes = (np.abs(coefficients) / (cutoff + ROUNDING_NOISE * highest[low:high])).max(axis=1)
        # Harmonic j of the rates shifts harmonic K + 1 - j of the solution past K, where it is aliased.
        aliasing = (amplitudes[::-1][: len(spectrum)] * spectrum).max()
        if aliasing <= 1:
            last = np.flatnonzero(amplitudes > 0.05)[-1]  # weaker harmonics are rounding
            return FourierSolution(coefficients[: last + 1], low, period)

        needed = harmonics * _harmonics_factor(amplitudes, aliasing)
        # Costs are in measured units of one state integrated round the cycle.
        eliminations = len(rates.birth) + (30 if rates.homogeneous else 0)
        shooting_cost = high - low + 100
        if needed > MAX_HARMONICS or eliminations * needed**2 / 2000 > shooting_cost:
            return None
        harmonics = math.ceil(min(needed, 2.5 * harmonics))  # a far extrapolation tends to ask too many
