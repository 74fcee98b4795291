"""This package models many dates together, each as one problem for the spatial solver.

On the model's scale, variable i at the place s and the step t is

    y_i(s, t) = x_i(s, t)·β_i(t) + b_i(t)·m_i(s, t) + c_i(t)·[w_i(s, t) + ε]

w(·, t) is the spatial model's process, with one covariance for all steps. The coefficients β and b
and the scale c follow autoregressions (`autoregression`). m holds what the *other* steps show at s:
the part that persists, and the part that carries over (`patterns`). See docs/method.md.
"""
