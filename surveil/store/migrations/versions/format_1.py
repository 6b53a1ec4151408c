"""Store format 1."""

import pkgutil
from importlib import import_module

from alembic import op

import surveil.store
from surveil.store.schema import metadata

revision = "1"
down_revision = None


def upgrade() -> None:
    for module in pkgutil.iter_modules(surveil.store.__path__):
        import_module(f"surveil.store.{module.name}")
    metadata.create_all(op.get_bind())
