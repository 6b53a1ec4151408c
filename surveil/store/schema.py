"""Holds the SQLAlchemy metadata of all tables. Each table is declared beside its queries.

Instants are microseconds since 1970 in UTC, and days are Gregorian ordinals.
"""

import sqlalchemy as sa

metadata = sa.MetaData()
