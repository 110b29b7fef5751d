"""`tickdex watch`."""

import contextlib
import os
import sys

from engine.basics.errors import InputError
from tickdex.cli.help import command
from tickdex.cli.parameters import index_argument, index_id, number, option


@command(
    examples={
        "Watch every index of the service on this machine.": "tickdex watch",
        "Save the values of one index as they arrive.": "tickdex watch BTC-USD > values.csv",
    }
)
@index_argument("indices", nargs=-1, help="Give the ids of the indices to show. Without any, all are shown.")
@option(
    "--port",
    metavar="N",
    type=number(int, 1, 65535),
    default=8750,
    help="Connect to the service at this port of this machine. The default is 8750.",
)
@option(
    "--url",
    metavar="URL",
    help="Connect to the service at this address, such as https://indices.example.com.",
)
def watch(indices: tuple[str, ...], port: int, url: str | None) -> None:
    """Show the live values of a running service.

    A terminal gets a table that updates until Ctrl-C. A file or a pipe gets one line of CSV for each value.
    If the service asks for an API key, put it in the environment variable TICKDEX_KEY.
    """
    import asyncio
    import ssl

    from tickdex.client import AsyncClient, RefusedError, terminal
    from tickdex.client.rest import Rest

    url, key = url or f"http://127.0.0.1:{port}", os.environ.get("TICKDEX_KEY")
    client, rest = AsyncClient(url, key), Rest(url, key, None)
    ids = [index_id(index) for index in indices]
    try:
        with contextlib.suppress(KeyboardInterrupt):
            if sys.stdout.isatty():
                asyncio.run(terminal.show_table(client, rest, ids))
            else:
                asyncio.run(terminal.print_csv(client, rest, ids))
    except BrokenPipeError:  # The reader has gone, as `head` does. Python must not flush to it on exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except RefusedError as error:
        needs_key = error.code == "unauthorized"
        raise InputError("Set TICKDEX_KEY to a valid API key." if needs_key else str(error)) from None
    except ssl.SSLCertVerificationError as error:
        raise InputError(
            f"The certificate is not trusted: {error.verify_message}. "
            "To trust a private certificate authority, set SSL_CERT_FILE to its certificate file."
        ) from None
    except ConnectionError as error:
        raise InputError(f"{error}. Start `tickdex serve`, or pass its --port or --url.") from None
