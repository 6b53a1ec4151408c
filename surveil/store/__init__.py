"""Keeps reports, scans, alerts and the outbox in SQLite or PostgreSQL.

Start at ``database.Store``, which opens the database and its transactions. Most other modules
declare a few tables together with their queries. A query takes a connection, and runs within the
caller's transaction.
"""
