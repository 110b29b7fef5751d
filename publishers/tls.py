"""Builds the TLS context for a listening port."""

import ssl

from engine.basics.errors import InputError


def server_context(cert: str | None, key: str | None) -> ssl.SSLContext | None:
    if not cert:
        return None
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    context.minimum_version = ssl.TLSVersion.TLSv1_2
    try:
        context.load_cert_chain(cert, key, password="")
    except OSError as error:
        raise InputError(
            f"The certificate {cert} or its key cannot be loaded: {error.strerror}. "
            "tls_cert and tls_key must name PEM files, the key without a password."
        ) from None
    return context
