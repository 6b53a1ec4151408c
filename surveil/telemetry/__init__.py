"""Exposes the Prometheus metrics and writes the logs.

Start at ``catalogue``, which lists every metric.
"""
