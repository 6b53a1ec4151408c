"""Holds the plain values that all other packages share.

Start at ``reports``, ``timeline`` and ``findings``.
"""
