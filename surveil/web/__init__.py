"""Serves the pages, the JSON API and the health probes.

Start at ``app.build_app``.
"""
