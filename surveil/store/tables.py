"""The tables. Instants are microseconds since 1970 in UTC; days are Gregorian ordinals."""

import sqlalchemy as sa

metadata = sa.MetaData()

streams = sa.Table(
    "streams",
    metadata,
    sa.Column("id", sa.Integer, primary_key=True),
    sa.Column("name", sa.Text, nullable=False, unique=True),
    sa.Column("period", sa.Text, nullable=False),
    sa.Column("versions", sa.BigInteger, nullable=False),
    sa.Column("newest_day", sa.Integer),
    sa.Column("watched_since", sa.BigInteger),
)

locations = sa.Table(
    "locations",
    metadata,
    sa.Column("stream_id", sa.Integer, primary_key=True),
    sa.Column("number", sa.Integer, primary_key=True),
    sa.Column("code", sa.Text, nullable=False),
)

reports = sa.Table(
    "reports",
    metadata,
    sa.Column("stream_id", sa.Integer, primary_key=True),
    sa.Column("number", sa.BigInteger, primary_key=True),
    sa.Column("location", sa.Integer, nullable=False),
    sa.Column("day", sa.Integer, nullable=False),
    sa.Column("part", sa.BigInteger, nullable=False),
    sa.Column("count", sa.Double),
    sa.Column("denominator", sa.Double),
    sa.Column("expected", sa.Double),
    sa.Column("reported_at", sa.BigInteger),
    sa.Column("stamp", sa.BigInteger, nullable=False),
    sa.Column("record_offset", sa.BigInteger, nullable=False),
    sa.Column("received_at", sa.BigInteger, nullable=False),
    sa.Column("known_at", sa.BigInteger),
    sqlite_with_rowid=False,
)

# How far each Kafka partition and each dropped file has been read.
positions = sa.Table(
    "positions",
    metadata,
    sa.Column("source", sa.Text, primary_key=True),
    sa.Column("position", sa.Text, nullable=False),
)

rejects = sa.Table(
    "rejects",
    metadata,
    sa.Column("id", sa.Integer, primary_key=True),
    sa.Column("received_at", sa.BigInteger, nullable=False),
    sa.Column("origin", sa.JSON, nullable=False),
    sa.Column("cause", sa.Text, nullable=False),
    sa.Column("value", sa.LargeBinary, nullable=False),
)

scans = sa.Table(
    "scans",
    metadata,
    sa.Column("stream_id", sa.Integer, primary_key=True),
    sa.Column("number", sa.Integer, primary_key=True),
    sa.Column("period", sa.Integer, nullable=False),
    sa.Column("now", sa.BigInteger, nullable=False),
    sa.Column("versions", sa.BigInteger, nullable=False),
    sa.Column("digest", sa.Text, nullable=False),
    sa.Column("outcome", sa.JSON, nullable=False),
)

alerts = sa.Table(
    "alerts",
    metadata,
    sa.Column("id", sa.Text, primary_key=True),
    sa.Column("stream_id", sa.Integer, nullable=False, index=True),
    sa.Column("open", sa.Boolean, nullable=False),
    sa.Column("changed_period", sa.Integer, nullable=False),
    sa.Column("state", sa.JSON, nullable=False),
)

events = sa.Table(
    "events",
    metadata,
    sa.Column("number", sa.Integer, primary_key=True),
    sa.Column("event_id", sa.Text, nullable=False, unique=True),
    sa.Column("alert_id", sa.Text, nullable=False, index=True),
    sa.Column("body", sa.JSON, nullable=False),
)

outbox = sa.Table(
    "outbox",
    metadata,
    sa.Column("id", sa.Integer, primary_key=True),
    sa.Column("sink", sa.Text, nullable=False, index=True),
    sa.Column("key", sa.Text, nullable=False),
    sa.Column("body", sa.LargeBinary, nullable=False),
)
