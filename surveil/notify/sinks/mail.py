"""Sends events as plain-text e-mail by SMTP. An alert's events make one thread."""

import logging
import smtplib
import textwrap
from collections.abc import Callable, Iterable, Mapping
from contextlib import closing, suppress
from email.message import EmailMessage
from email.policy import SMTP
from email.utils import format_datetime

import orjson

from surveil.config.sinks import MailSettings
from surveil.domain.events import Event
from surveil.domain.periods import to_datetime
from surveil.notify.sinks import SinkError
from surveil.notify.sinks.prose import facts, headline, one_line
from surveil.notify.sinks.transport import tls_context

_log = logging.getLogger(__name__)
_PORTS = {"starttls": 587, "tls": 465, "none": 25}
# A longer subject is shortened to this many characters.
_MAX_SUBJECT_LENGTH = 200
# SMTP reply codes from this one up are permanent refusals. Lower codes ask for a retry.
_FIRST_PERMANENT_CODE = 500

_Refusals = Mapping[str, tuple[int, bytes]]


class MailSink:
    """This sink sends one mail for each event, and retries only the deferred recipients."""

    def __init__(self, settings: MailSettings, clock: Callable[[], int]) -> None:
        self._settings, self._clock = settings, clock
        self._domain = settings.sender.rpartition("@")[2]
        self._tls = tls_context(settings.label, settings.ca_file)
        # For an event that reached only some recipients: the recipients that the server deferred.
        self._deferred_by_event: dict[str, list[str]] = {}

    def send(self, messages: Iterable[tuple[str, bytes]]) -> None:
        for _, body in messages:
            event = orjson.loads(body)
            pending = self._deferred_by_event.get(event["event_id"])
            try:
                refused = self._send_mail(self._message(event), pending or list(self._settings.to))
            except smtplib.SMTPRecipientsRefused as error:
                # No one got it, and a server that hangs up has not even answered for all.
                refused = error.recipients
                if set(refused) != set(pending or ()):
                    raise SinkError(f"it took no recipient: {_describe(refused)}") from None
            deferred = [
                address for address, (code, _) in refused.items() if code < _FIRST_PERMANENT_CODE
            ]
            self._deferred_by_event = {event["event_id"]: deferred} if deferred else {}
            if deferred or (refused and event.get("test")):
                raise SinkError(f"it refused {_describe(refused)}")
            if refused:
                fields = {"sink": self._settings.label, "event_id": event["event_id"]}
                _log.error(
                    "mail refused for good: %s", _describe(refused), extra={"fields": fields}
                )

    def _send_mail(self, message: EmailMessage, recipients: list[str]) -> _Refusals:
        """Sends the mail on a new connection, and returns the recipients that were refused."""
        settings = self._settings
        address = settings.host, settings.port or _PORTS[settings.security], self._domain
        if settings.security == "tls":
            server: smtplib.SMTP = smtplib.SMTP_SSL(
                *address, timeout=settings.timeout, context=self._tls
            )
        else:
            server = smtplib.SMTP(*address, timeout=settings.timeout)
        with closing(server):
            if settings.security == "starttls":
                server.starttls(context=self._tls)
            if settings.username and settings.password:
                server.login(settings.username, settings.password.get_secret_value())
            refused = server.sendmail(settings.sender, recipients, message.as_bytes())
            # The server has the mail, so a rude goodbye must not have it sent again.
            with suppress(OSError):
                server.quit()
        return refused

    def _message(self, event: Event) -> EmailMessage:
        """Returns the mail for an event. A later event is a reply to the alert's first."""
        message = EmailMessage(SMTP.clone(cte_type="7bit"))
        summary = one_line(event["summary"])
        subject = f"[surveil] {headline(event)}. {summary}"
        # "=?" would open an encoded word, which can hold a line break.
        subject = textwrap.shorten(
            subject.replace("=?", "= ?"), _MAX_SUBJECT_LENGTH, placeholder="…"
        )
        message["Subject"] = subject
        message["From"], message["To"] = self._settings.sender, ", ".join(self._settings.to)
        message["Date"] = format_datetime(to_datetime(self._clock()))
        message["Message-ID"] = f"<{event['event_id']}@{self._domain}>"
        message["Auto-Submitted"] = "auto-generated"
        if event["event"] != "opened" and not event.get("test"):
            first = f"<{event['alert_id']}-1@{self._domain}>"
            message["In-Reply-To"] = message["References"] = first
        table = "\n".join(f"{heading + ':':12}{text}" for heading, text in facts(event).items())
        message.set_content(f"{summary}\n\n{event['url']}\n\n{table}\n")
        return message


def _describe(refused: _Refusals) -> str:
    """Lists the refused addresses with their SMTP codes."""
    return ", ".join(f"{address} ({code})" for address, (code, _) in refused.items())
