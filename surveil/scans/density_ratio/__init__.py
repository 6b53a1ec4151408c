"""Implements the semiparametric density-ratio scan of Wen and Kedem (2009).

The density of the cases' values inside a window is modelled as exp(α + β·h(x)) times the density
outside, and the scan tests β = 0. The function h is called the tilt. Start at ``scanning``.
"""
