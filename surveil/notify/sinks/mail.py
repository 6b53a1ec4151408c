"""E-mail by SMTP, in plain text. An alert's events make one thread."""

import logging
import smtplib
import textwrap
from collections.abc import Callable, Iterable, Mapping
from contextlib import closing, suppress
from email.message import EmailMessage
from email.policy import SMTP
from email.utils import format_datetime

import orjson

from surveil.alerts.alert import Event
from surveil.config.sinks import MailSettings
from surveil.domain.periods import to_datetime
from surveil.notify.sinks import SinkError
from surveil.notify.sinks.prose import facts, headline, one_line
from surveil.notify.sinks.transport import tls_context

_log = logging.getLogger(__name__)
_PORTS = {"starttls": 587, "tls": 465, "none": 25}
_LONGEST_SUBJECT = 200
_PERMANENT = 500

_Refusals = Mapping[str, tuple[int, bytes]]


class MailSink:
    def __init__(self, settings: MailSettings, clock: Callable[[], int]) -> None:
        self._settings, self._clock = settings, clock
        self._domain = settings.sender.rpartition("@")[2]
        self._tls = tls_context(settings.label, settings.ca_file)
        # For an event that some recipients have: those that the server has put off.
        self._owed: dict[str, list[str]] = {}

    def send(self, messages: Iterable[tuple[str, bytes]]) -> None:
        for _, body in messages:
            event = orjson.loads(body)
            owed = self._owed.get(event["event_id"])
            try:
                refused = self._hand_over(self._message(event), owed or list(self._settings.to))
            except smtplib.SMTPRecipientsRefused as error:
                # No one got it, and a server that hangs up has not even answered for all.
                refused = error.recipients
                if set(refused) != set(owed or ()):
                    raise SinkError(f"it took no recipient: {_told(refused)}") from None
            put_off = [address for address, (code, _) in refused.items() if code < _PERMANENT]
            self._owed = {event["event_id"]: put_off} if put_off else {}
            if put_off or (refused and event.get("test")):
                raise SinkError(f"it refused {_told(refused)}")
            if refused:
                fields = {"sink": self._settings.label, "event_id": event["event_id"]}
                _log.error("mail refused for good: %s", _told(refused), extra={"fields": fields})

    def _hand_over(self, message: EmailMessage, recipients: list[str]) -> _Refusals:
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
        message = EmailMessage(SMTP.clone(cte_type="7bit"))
        summary = one_line(event["summary"])
        subject = f"[surveil] {headline(event)}. {summary}"
        # "=?" would open an encoded word, which can hold a line break.
        subject = textwrap.shorten(subject.replace("=?", "= ?"), _LONGEST_SUBJECT, placeholder="…")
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


def _told(refused: _Refusals) -> str:
    return ", ".join(f"{address} ({code})" for address, (code, _) in refused.items())
