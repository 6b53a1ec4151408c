"""Keeps reports, scans, alerts and the outbox in SQLite or PostgreSQL.

Start at ``database.Store``. Each other file holds some tables with their queries.
"""
