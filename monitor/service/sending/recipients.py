"""Whom the addresses of ``notify`` stand for, and how each is reached."""

from __future__ import annotations

import copy
import hashlib
import re
import smtplib
import ssl
from contextlib import closing, suppress
from typing import Any
from urllib.parse import unquote

from ...common.addresses import scheme_of, split_login, without_secrets
from ...common.errors import PlantwatchError
from ...common.wording import printable
from ..site import Site
from ..storage.store import Record
from . import webhooks
from .webhooks import TIMEOUT_SECONDS, Refused


class Recipient:
    """A webhook, and the base of the others. Any method may raise an `OSError`.

    Attributes:
        label: names it to people, without the secret that an address often is.
        key: stands for it in the store, wherever it is in the site file and whatever its password.
    """

    def __init__(self, address: str, label: str, identity: str = "") -> None:
        self.address, self.label = address, label
        bare, login = split_login(address)
        identity = identity or ascii([without_secrets(bare), login.user])
        self.key = hashlib.sha256(identity.encode()).hexdigest()[:16]

    def send(self, message: Record, link: str) -> None:
        webhooks.post(self.address, message, link)

    def reach(self) -> str:
        """Go as far as is possible without a message. Return what that shows."""
        return webhooks.reach(self.address)

    def cause(self, error: Exception) -> str:
        return printable(without_secrets(str(error) or repr(error), self.address)).rstrip(".")


class _AppriseService(Recipient):
    def __init__(self, address: str, label: str, service: Any, identity: str = "") -> None:
        from apprise import Apprise

        super().__init__(address, label, identity)
        self.service, self._apprise = service, Apprise(service)

    def send(self, message: Record, link: str) -> None:
        if not self._apprise.notify(message["text"], message["subject"], body_format="text"):
            raise self._failure()

    def reach(self) -> str:
        return "Its form is understood. Only a message can try it."

    def _failure(self) -> OSError:
        return Refused("it cannot be reached, or refuses the login or the message")


class _Mailbox(_AppriseService):
    """One person of a mail address, so that one who is refused is nothing to the others."""

    def __init__(self, address: str, label: str, mail: Any, name: Any, mailbox: str) -> None:
        own = copy.copy(mail)
        own.targets, own.cc, own.bcc = [(name, mailbox)], set(), set()
        identity = f"{mail.smtp_host}:{mail.port} {mailbox.lower()}"
        super().__init__(address, f"{mailbox} ({label})", own, identity)

    def reach(self) -> str:
        mail, context = self.service, ssl.create_default_context()
        if not mail.verify_certificate:
            context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
        place = mail.smtp_host, mail.port
        try:
            with closing(
                smtplib.SMTP_SSL(*place, timeout=TIMEOUT_SECONDS, context=context)
                if mail.secure_mode == "ssl"
                else smtplib.SMTP(*place, timeout=TIMEOUT_SECONDS)
            ) as smtp:
                if mail.secure_mode == "starttls":
                    smtp.starttls(context=context)
                smtp.ehlo_or_helo_if_needed()
                if mail.user and mail.password:
                    smtp.login(mail.user, mail.password)
                for step, mailbox in ((smtp.mail, mail.from_addr), (smtp.rcpt, mail.targets[0])):
                    if (answer := step(mailbox[1]))[0] >= 400:
                        raise smtplib.SMTPResponseException(*answer)
                with suppress(OSError):
                    smtp.quit()
        except smtplib.SMTPResponseException as error:
            said = error.smtp_error
            text = said.decode(errors="replace") if isinstance(said, bytes) else said
            raise OSError(f"its server answers {error.smtp_code} {text}") from None
        return "Its server takes the sender and the recipient."

    def _failure(self) -> OSError:
        """Apprise does not say why it failed, so the server is asked."""
        try:
            self.reach()
        except OSError as error:
            return error
        return Refused("its server takes the recipient, but not the message")


class _Misspelt(Recipient):
    """A person whom Apprise would pass over in silence. Messages wait for the correction."""

    def send(self, message: Record, link: str) -> None:
        self.reach()

    def reach(self) -> str:
        raise OSError("it is no e-mail address")


def with_labels(site: Site) -> dict[str, str]:
    """Return each address with what it is called, the site's first and in their order."""
    lists = {"": site.notify} | {f" of {each.name}": each.notify for each in site.assets}
    labels: dict[str, str] = {}
    for owner, addresses in lists.items():
        for number, address in enumerate(addresses or (), 1):
            labels.setdefault(address, f"notify address {number}{owner}")
    return labels


def recipients_at(address: str, label: str) -> list[Recipient]:
    if webhooks.is_webhook(address):
        return [Recipient(address, label)]
    from apprise import Apprise

    services: Any = Apprise()  # it takes several addresses in one text
    if not services.add(address):
        raise PlantwatchError(
            f"The {label} is not understood. Write https://HOST/PATH for a webhook, or "
            "mailto://HOST:PORT?from=ADDRESS&to=ADDRESS for e-mail."
        )
    found: list[Recipient] = []
    for number, service in enumerate(services):
        if scheme_of(service.url()) in ("mailto", "mailtos") and service.targets:
            copies = ((False, mailbox) for mailbox in sorted(service.cc | service.bcc))
            found += [_Mailbox(address, label, service, *to) for to in (*service.targets, *copies)]
        else:
            identity = f"{number} {without_secrets(address)}"
            found.append(_AppriseService(address, label, service, identity))
    if len(services) == 1 and isinstance(found[0], _Mailbox):
        known = [each.service.targets[0][1].lower() for each in found if isinstance(each, _Mailbox)]
        for each in _people_in(address):
            if not any(mailbox in each.lower() for mailbox in known):
                found.append(_Misspelt(address, f"{each} ({label})", f"misspelt {each}"))
    return found


def _people_in(address: str) -> list[str]:
    """Return what a mail address lists as its recipients, but for the names before brackets."""
    lists = map(unquote, re.findall(r"[?&](?:to|cc|bcc)=([^&]*)", split_login(address)[0]))
    return [
        each
        for text in lists
        for each in re.findall(r"[^\s,;]+", text)
        if "@" in each or "<" not in text
    ]
