"""A session with an OPC UA server: its login, its security, and errors that name the remedy."""

from __future__ import annotations

import logging
import os
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING
from urllib.parse import urlsplit

from ...common.addresses import LOOPBACK, shown, split_login, without_secrets
from ...common.errors import PlantwatchError
from ...common.messages import Message
from ...common.wording import listing

if TYPE_CHECKING:
    from asyncua import Client, ua
    from cryptography.x509 import Certificate

SCHEME, PREFIX = "opc.tcp", "PLANTWATCH_OPCUA_"
# Seconds to wait for an answer. A historian may need several for a page of values.
_TIMEOUT_SECONDS = 20
# Milliseconds after which the server frees the session of a killed process. Servers allow few.
_SESSION_MS = 60_000
# The security policies that are not deprecated, the strongest first, with asyncua's names for them.
_POLICIES = {
    "Aes256_Sha256_RsaPss": "SecurityPolicyAes256Sha256RsaPss",
    "Basic256Sha256": "SecurityPolicyBasic256Sha256",
    "Aes128_Sha256_RsaOaep": "SecurityPolicyAes128Sha256RsaOaep",
}
_SECURE = f"set {PREFIX}CERT, {PREFIX}KEY and {PREFIX}SERVER_CERT"


def require_asyncua() -> None:
    try:
        import asyncua  # noqa: F401
    except ImportError:
        raise PlantwatchError("OPC UA needs the extra opcua. Run: pip install asyncua") from None
    # Its failures are reported here, once and in plain words. It would print their tracebacks too.
    if not (log := logging.getLogger("asyncua")).handlers:
        log.addHandler(logging.NullHandler())


@asynccontextmanager
async def session(address: str, caution: Callable[[Message], None]) -> AsyncIterator[Client]:
    """Yield a connected client. Whatever fails meanwhile becomes a `PlantwatchError`."""
    require_asyncua()
    from asyncua import Client, ua
    from cryptography.exceptions import InvalidSignature

    name, login = shown(address), split_login(address)[1].or_environment(PREFIX)
    try:
        host, _ = urlsplit(name).hostname, urlsplit(name).port
    except ValueError:
        host = None
    if not host:
        raise PlantwatchError(f"The address {name} is not understood. Write opc.tcp://HOST:PORT.")
    client = Client(name, _TIMEOUT_SECONDS, watchdog_intervall=_TIMEOUT_SECONDS)
    client.name = client.description = "plantwatch"
    client.session_timeout = _SESSION_MS
    if login.user:
        client.set_user(login.user)
        client.set_password(login.password or "")
    try:
        mode = await _secure(client, name)
        if login.user and mode != "SignAndEncrypt" and host not in LOOPBACK:
            text = f"The password may go to {name} unencrypted. If you can, {_SECURE}."
            caution(Message("password_unencrypted", text))
        try:
            await client.connect()
        except AssertionError:  # as asyncua fails when a secure channel is refused
            raise OSError("it refuses the secure channel (BadSecurityChecksFailed)") from None
        try:
            yield client
        finally:
            with suppress(Exception):
                await client.disconnect()
    except (OSError, ua.UaError, InvalidSignature) as error:
        said = str(error).strip() or "it gave no answer"
        cause = without_secrets(said, address, login).rstrip(".")
        raise PlantwatchError(f"Cannot read {name}: {cause}. {_remedy(cause)}") from None


def _remedy(cause: str) -> str:
    if any(word in cause for word in ("UserAccess", "IdentityToken")):
        return f"Check {PREFIX}USERNAME and {PREFIX}PASSWORD."
    if any(word in cause for word in ("Certificate", "SecurityChecks")):
        return (
            f"Have the server trust the certificate in {PREFIX}CERT. Its log tells what is wrong."
        )
    return "Check the address, and that the server runs."


async def _secure(client: Client, name: str) -> str:
    """Set the client up as the environment asks, and return the security mode."""
    from asyncua import ua
    from asyncua.crypto import security_policies
    from asyncua.crypto.uacrypto import CertProperties

    own, key, trusted = (os.environ.get(PREFIX + each) for each in ("CERT", "KEY", "SERVER_CERT"))
    mode = os.environ.get(PREFIX + "MODE") or ("SignAndEncrypt" if own or key or trusted else "")
    if mode and not (own and key and trusted and mode in ("Sign", "SignAndEncrypt")):
        raise PlantwatchError(
            f"For a secure connection, {_SECURE}, all three. {PREFIX}MODE may be Sign or "
            "SignAndEncrypt."
        )
    endpoints = await client.connect_and_get_server_endpoints()
    if not (own and key and trusted):
        if all(each.SecurityMode != ua.MessageSecurityMode.None_ for each in endpoints):
            raise PlantwatchError(f"{name} takes only secure connections. For those, {_SECURE}.")
        return "None"
    policy, endpoint = _strongest(endpoints, mode, name)
    server = _trusted_certificate(endpoint.ServerCertificate or b"", Path(trusted), name)
    try:
        certificate, secret = _certificate(Path(own).read_bytes()), Path(key).read_bytes()
        client.application_uri = _application_uri(certificate) or client.application_uri
        key_form = "pem" if b"-----BEGIN" in secret else "der"
        await client.set_security(
            getattr(security_policies, _POLICIES[policy]),
            CertProperties(_der(certificate), "der"),
            CertProperties(secret, key_form, os.environ.get(PREFIX + "KEY_PASSWORD") or None),
            server_certificate=CertProperties(server, "der"),
            mode=ua.MessageSecurityMode[mode],
        )
    except (OSError, ValueError, TypeError) as error:
        raise PlantwatchError(
            f"The certificate or its key cannot be used: {str(error).partition('. ')[0]}. Check "
            f"{PREFIX}CERT, {PREFIX}KEY and {PREFIX}KEY_PASSWORD."
        ) from None
    return mode


def _strongest(
    endpoints: list[ua.EndpointDescription], mode: str, name: str
) -> tuple[str, ua.EndpointDescription]:
    offered = {
        (each.SecurityMode.name, str(each.SecurityPolicyUri).rpartition("#")[2]): each
        for each in endpoints
    }
    for policy in _POLICIES:
        if (mode, policy) in offered:
            return policy, offered[mode, policy]
    others = listing(f"{own.rstrip('_')} with {policy}" for own, policy in offered)
    raise PlantwatchError(
        f"{name} does not offer {mode} with any of {listing(_POLICIES)}, but only {others}. Turn "
        f"one on in the server, or change {PREFIX}MODE."
    )


def _trusted_certificate(chain: bytes, trusted: Path, name: str) -> bytes:
    """Return the certificate that the server's `chain` begins with, if the user has a copy of it.

    The channel is then opened with it, which only the holder of its key can answer.
    """
    known = []
    for file in sorted(trusted.iterdir()) if trusted.is_dir() else [trusted]:
        with suppress(OSError, ValueError):
            known.append(_certificate(file.read_bytes()))
    if not known:
        raise PlantwatchError(f"There is no certificate in {trusted}. Check {PREFIX}SERVER_CERT.")
    if (same := next((each for each in known if chain.startswith(_der(each))), None)) is None:
        raise PlantwatchError(
            f"The certificate of {name} is not the one in {trusted}, so nothing was sent to it. If "
            f"it was renewed, get a copy from whoever runs the server, for {PREFIX}SERVER_CERT."
        )
    if not same.not_valid_before_utc <= datetime.now(UTC) <= same.not_valid_after_utc:
        raise PlantwatchError(
            f"The certificate of {name} holds only from {same.not_valid_before_utc:%Y-%m-%d} to "
            f"{same.not_valid_after_utc:%Y-%m-%d}. Have it renewed, or check this machine's clock."
        )
    return _der(same)


def _certificate(content: bytes) -> Certificate:
    from cryptography import x509

    is_pem = b"-----BEGIN" in content
    return (x509.load_pem_x509_certificate if is_pem else x509.load_der_x509_certificate)(content)


def _der(certificate: Certificate) -> bytes:
    from cryptography.hazmat.primitives.serialization import Encoding

    return certificate.public_bytes(Encoding.DER)


def _application_uri(certificate: Certificate) -> str:
    """Return the name that the certificate is for. A server refuses a client that gives another."""
    from cryptography import x509

    with suppress(x509.ExtensionNotFound):
        names = certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
        return next(iter(names.get_values_for_type(x509.UniformResourceIdentifier)), "")
    return ""
