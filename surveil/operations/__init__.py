"""Implements what an operator does to stored alerts and rejects: explain, close, resend, export.

Start at ``presenter``, which prepares a stored alert for display or export.
"""
