"""The periodic steady state of a birth-death process with smooth rates, by harmonic balance.

This is Fourier collocation in time. Let x_n hold the probability of state n at 2K + 1 equally spaced
times of the cycle, and let D be the Fourier differentiation matrix. The forward equations become

    (D + birth_n + death_n) x_n = birth_{n-1} x_{n-1} + death_{n+1} x_{n+1},

in which the rates are diagonal matrices. This block-tridiagonal system is solved by eliminating the
states from the top down, a matrix continued fraction. It gives rate matrices with x_{n+1} = R_n x_n:

    R_n = S_{n+1}^-1 birth_n,        S_n = D + birth_n + death_n - death_{n+1} R_n,        S_0 x_0 = 0.

If all states from some point on have the same rates, they share one S and one R, which cyclic reduction
finds. The number of harmonics K grows until an estimate of the aliasing error is negligible.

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

MIN_HARMONICS = 32  # enough for a sinusoidal rate with an offered load of up to about 30
MAX_HARMONICS = 255
MAX_ELIMINATED = 256  # states taken one by one; x_n/x_0 is then at most about e^256, which floats hold


class _Rates(NamedTuple):
    """The rates of the states 0, ..., top. If `homogeneous`, all higher states have those of the top."""

    birth: Array
    death: Array
    homogeneous: bool


def _spectral_envelope(inputs: Sequence[TimeFunction], mesh: Array) -> Array | None:
    """Return the envelope e_k = max(a_k, a_{k+1}, ...) / max(a_1, a_2, ...) of the inputs' spectrum.

    Here a_k is the amplitude of harmonic k, summed over the inputs. The result is None unless the Fourier
    series of each input ends within MIN_HARMONICS, and matches the input at check points in every panel of
    the mesh, which resolves any narrow pulse. It is also None if that check would need too much memory.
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
    """Return the rates up to the first state that is negligible or begins a homogeneous tail; else None.

    The upper tail is at most that of the stationary process with the highest births and the lowest deaths,
    whose probabilities are proportional to b_n = product over k < n of max(birth_k)/min(death_{k+1}).
    State n is negligible if b_n < cutoff * max(b_0, ..., b_n).
    """
    states = np.append(np.arange(MAX_ELIMINATED), HUGE)  # the last one gives the limits of the rates
    birth, death = (rate.T for rate in chain.generator(times, states).rates)
    log_ratios = log_balance_ratios(birth.max(axis=1)[None], death.min(axis=1)[None])[0]
    log_bound = np.cumsum(log_ratios[:-1])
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
    # `block` is S_n. A matrix times an array of rates is a product with a diagonal matrix on the right.
    block = differentiation + np.diag(death[-1])  # the top state is reflecting: it has no births
    if homogeneous:  # solve S = D + birth + death - death S^-1 birth instead
        block = reduced_block(block + np.diag(birth[-1]), np.diag(birth[-1]), np.diag(death[-1]))
        tail_matrix = np.linalg.inv(block) * birth[-1]
    rate_matrices = []
    for n in reversed(range(len(birth) - 1)):
        rate_matrices.append(np.linalg.inv(block) * birth[n])
        block = differentiation - death[n + 1, :, None] * rate_matrices[-1]
        block.flat[:: size + 1] += birth[n] + death[n]

    # The columns of S_0 sum to zero, so the nonsingular system (S_0 + c 1 1') x = 1 implies S_0 x = 0.
    rows = [np.linalg.solve(block + np.abs(block).max() / size, np.ones(size))]
    for rate_matrix in reversed(rate_matrices):
        rows.append(rate_matrix @ rows[-1])
    if not homogeneous:
        return np.array(rows)

    mass = np.abs(np.sum(rows) / size)
    tail = np.array([rows.pop()])
    while not np.abs(tail[-1]).max() < cutoff * max(mass, np.abs(tail.sum() / size)):  # NaN goes on too
        if 2 * len(tail) > MAX_FACTORISED:
            return None
        tail = np.vstack([tail, tail @ tail_matrix.T])  # repeated squaring of R doubles the tail
        tail_matrix = tail_matrix @ tail_matrix
    return np.vstack([rows, tail])


def _balanced(x: Array, rates: _Rates) -> Array:
    """Scale each x_n so that the flows up and down balance over a cycle, and the mean total is 1.

    The scales obey s_{n+1}/s_n = sum(birth_n x_n)/sum(death_{n+1} x_{n+1}). Those ratios are 1 but for
    rounding, which near capacity would add up over many states.
    """
    tail = len(rates.birth)  # the first state of the homogeneous tail
    flow_up = np.append((x[:tail] * rates.birth).sum(axis=1), x[tail:] @ rates.birth[-1])
    flow_down = np.append((x[:tail] * rates.death).sum(axis=1), x[tail:] @ rates.death[-1])
    scales = np.append(1, np.cumprod(np.where(flow_down[1:] != 0, flow_up[:-1] / flow_down[1:], 1)))
    return x * (scales / (scales @ x).mean())[:, None]


def _probabilities(rates: _Rates, period: float, tol: float) -> Array | None:
    """Return the probabilities at the collocation times, or None if they fail to sum to 1 within `tol`."""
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

    The decay d(k) = log(a_0/a_k) of the amplitudes is modelled as c k^q, with q between 1 (geometric) and
    2 (Gaussian), and `aliasing` stands for the last amplitude a_K. Then q = log2(d(K)/d(K/2)), and the
    amplitude is 1 at the harmonic K (log(a_0)/d(K))^(1/q).
    """
    decay_to_middle = math.log(amplitudes[0] / amplitudes[len(amplitudes) // 2 :].max())
    if decay_to_middle <= 0:
        return math.inf
    decay_to_last = max(math.log(amplitudes[0] / aliasing), decay_to_middle)
    q = np.clip(math.log2(decay_to_last / decay_to_middle), 1, 2)
    return 1.04 * (1 + math.log(aliasing) / decay_to_last) ** (1 / q)  # with a margin of 4%


def periodic_by_harmonic_balance(
    chain: Chain, inputs: Sequence[TimeFunction], mesh: Array, tol: float
) -> FourierSolution | None:
    """Return the periodic steady state, or None if this method is inaccurate or slower than shooting.

    The chain's rates depend on time through the functions `inputs`, and `mesh` spans one period from 0.
    Its birth rates must not rise with the state, nor its death rates fall.
    """
    envelope = _spectral_envelope(inputs, mesh)
    if envelope is None:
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

        peak_probability = np.abs(p).max(axis=1)
        low, high = Distribution(0, peak_probability).support(cutoff)  # the states that ever matter
        coefficients = np.fft.rfft(p[low:high]).T * (2 / size)
        coefficients[0] /= 2
        # The amplitude of each harmonic, in units of the error allowed in its state.
        allowed = cutoff + ROUNDING_NOISE * peak_probability[low:high]
        amplitudes = (np.abs(coefficients) / allowed).max(axis=1)
        # Harmonic j of the rates shifts harmonic K + 1 - j of the solution past K, where it is aliased.
        aliasing = (amplitudes[::-1][: len(envelope)] * envelope).max()
        if aliasing <= 1:
            last = np.flatnonzero(amplitudes > 0.05)[-1]  # weaker harmonics are rounding
            return FourierSolution(coefficients[: last + 1], low, period)

        needed = harmonics * _harmonics_factor(amplitudes, aliasing)
        # The costs are empirical, in units of the time that shooting spends on one state. An inversion of
        # so small a matrix costs about K^2/2000, and cyclic reduction as much as 30 of them.
        eliminations = len(rates.birth) + (30 if rates.homogeneous else 0)
        shooting_cost = high - low + 100
        if needed > MAX_HARMONICS or eliminations * needed**2 / 2000 > shooting_cost:
            return None
        harmonics = math.ceil(min(needed, 2.5 * harmonics))  # a far extrapolation tends to ask too many
