"""Why a venue cannot be reached, in plain words and with what to do about it."""

import os
import re
import socket
import ssl
from typing import NamedTuple

import picows
from python_socks import ProxyError

from engine.basics.errors import InputError
from feeds.live.refusals import REFUSALS, describe_status
from feeds.live.rest import RestError, describe

CHECK_NETWORK = "Check the network. If it needs a proxy, set https_proxy, or `proxy` under [feeds]."
_CHECK_PROXY = "Check https_proxy, or `proxy` under [feeds]."
_CHECK_CERTIFICATES = "Check this machine's certificates, and any proxy that inspects TLS."


class Failure(NamedTuple):
    """A `lasting` failure will not be over in a moment. `status` is the HTTP status, if there was one."""

    cause: str
    remedy: str = ""
    lasting: bool = False
    status: int = 0


def refused_with(status: int, cause: str = "") -> Failure:
    refusal = REFUSALS.get(status)
    remedy, lasting = (refusal.remedy, refusal.lasting) if refusal else ("", False)
    return Failure(cause or describe_status(status), remedy, lasting, status)


def explain(error: BaseException, *, proxied: bool = False) -> Failure:
    """Words an error. The same failure always gets the same words, so one line can name many venues."""
    match error:
        case picows.WSHandshakeError() if error.response:
            return refused_with(int(error.response.status))
        case picows.WSHandshakeError() if found := re.search(r"HTTP/1\.1 (\d{3})", str(error)):
            return refused_with(int(found[1]))  # A status outside the standard, such as Cloudflare's 520.
        case RestError() if error.unreachable:
            return explain(error.unreachable, proxied=proxied)
        case RestError():
            return refused_with(error.status, str(error)) if error.status else Failure(str(error))
        case InputError():
            return Failure(describe(error), lasting=True)
        case ssl.SSLCertVerificationError():
            return Failure(describe(error), _CHECK_CERTIFICATES)
        case ProxyError():
            return Failure(f"the proxy does not let it through ({describe(error)})", _CHECK_PROXY)
        case OSError() if proxied and not isinstance(error, ssl.SSLError):
            return Failure(f"the connection through the proxy fails ({explain(error).cause})", _CHECK_PROXY)
        case socket.gaierror():
            return Failure("its host name cannot be looked up", CHECK_NETWORK)
        case OSError() if error.errno and error.errno > 0 and not isinstance(error, ssl.SSLError):
            return Failure(os.strerror(error.errno).lower(), CHECK_NETWORK)
        case OSError():
            return Failure(describe(error), CHECK_NETWORK)
    return Failure(describe(error))
