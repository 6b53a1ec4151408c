"""Runs the detectors on a stream's counts, and decides which findings are alerts.

Start at ``analysis.analyse``.
"""
