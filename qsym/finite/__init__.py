"""Queues with finitely many servers, and birth-death processes: exact solutions and approximations.

queue, birth_death, process       the public classes, and the checks of their arguments
model, queue_model, phase_type    the Markov chains behind them, which `solver` solves
constant                          deterministic service, which has no Markov chain
selection, feasibility            which model serves a service time, and what is refused
alternatives                      what a refusal recommends instead
approximations                    PSA, lagged PSA, SSA, ASA and MOL
phase_type_stationary             their stationary distributions when service has phases
solution, measures, *waiting      the curves that follow from the state probabilities
staffing                          the search for a staffing plan
"""
