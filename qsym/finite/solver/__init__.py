"""Numerical methods for Markov chains on 0, 1, 2, ... whose rates change over time.

The state probabilities, a row vector p(t), obey Kolmogorov's forward equations p' = p Q(t), where
Q is the generator. This layer knows no queue.

    chain, tridiagonal, sparse           what a chain and its generator must provide
    radau, integrator, sparse_stages     initial-value problems, by adaptive Radau collocation
    shooting, harmonic_balance           the periodic steady state
    stationary, matrix_geometric         stationary distributions
    backward                             the backward equations of a pure-death process
    method_of_steps                      recursions with a constant delay
    accuracy, dense_output               what a tolerance means, and the form of a solution
"""
