"""Defines ``surveil alerts``, whose commands show, review, mute and export alerts."""

import typer

from surveil.cli.alerts.browsing import export, list_, show
from surveil.cli.alerts.muting import mute, mutes, unmute
from surveil.cli.alerts.outbox import outbox
from surveil.cli.alerts.reviews import ack, close, confirm, dismiss

alerts = typer.Typer(help="Look at alerts, and say what they were.", no_args_is_help=True)
for _command in (list_, show, ack, confirm, dismiss, close, mute, unmute, mutes, export, outbox):
    alerts.command(_command.__name__.rstrip("_"))(_command)
