"""Turns findings into alerts and their events.

Start at ``tracker.track``.
"""
