"""A server's address, as `SCHEME://HOST:PORT`."""

from urllib.parse import urlsplit

LOOPBACK = "127.0.0.1"


def split_url(url: str, default_scheme: str) -> tuple[str, str, int | None]:
    """Scheme, host and port. The host may be empty. Anything more raises ValueError."""
    parts = urlsplit(url.strip() if "://" in url else f"{default_scheme}://{url.strip()}")
    host = (parts.hostname or "").encode("idna").decode()
    rest = parts.path.strip("/") + parts.query + parts.fragment
    if rest or "@" in url or " " in host or not host.isprintable() or parts.port == 0:
        raise ValueError("not a host and a port")
    return parts.scheme, host, parts.port


def join_url(scheme: str, host: str, port: int) -> str:
    return f"{scheme}://[{host}]:{port}" if ":" in host else f"{scheme}://{host}:{port}"
