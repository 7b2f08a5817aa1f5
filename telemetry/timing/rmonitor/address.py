"""The address of a live timing feed."""

from telemetry.address import LOOPBACK, split_url
from telemetry.errors import ReadError

SCHEME = "rmonitor"
DEFAULT_PORT = 50000
"""That of Orbits and Race Monitor."""


def parse_source(url: str) -> tuple[str, int]:
    """Host and port. No error repeats the address, in case it holds a password."""
    form = ReadError(
        f"write the timing feed as {SCHEME}://HOST:PORT, with no login; the timekeepers give the "
        f"host, and the port is {DEFAULT_PORT} if it is left out"
    )
    try:
        scheme, host, port = split_url(url, SCHEME)
    except ValueError:
        raise form from None
    # The resolver would take a port given alone for an IPv4 address.
    if scheme != SCHEME or host.isdigit():
        raise form
    return host or LOOPBACK, port or DEFAULT_PORT
