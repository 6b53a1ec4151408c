"""Defines the settings, and loads them from YAML and the environment.

Start at ``service.ServiceSettings`` and ``streams.StreamSettings``.
"""
