"""Where the page listens, and whom it answers."""

import errno
import hmac
import ipaddress
import os
import re
import socket
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from cd_model.errors import InputError
from cd_model.files import read_text

USUAL_PORT = 8088
TOKEN_VARIABLE = "CD_DASHBOARD_TOKEN"
_TOKEN = re.compile(r"[!-~]{16,256}")
_HOST = re.compile(r"(?:\[([0-9a-f:.]+)\]|([a-z0-9._-]+))(?::[0-9]{1,5})?")
_MAKE_ONE = "python3 -c 'import secrets; print(secrets.token_urlsafe())' makes one"


@dataclass(frozen=True)
class Refusal:
    status: int
    text: str


@dataclass(frozen=True)
class Access:
    """``names`` may stand in a Host header, besides the address to which the client connected."""

    names: frozenset[str]
    token: str = field(default="", repr=False)

    def refusal(self, headers: Mapping[str, str], address: str, is_api: bool) -> Refusal | None:
        """Judge a request that came to our ``address``. The page's own files hold no data."""
        host = headers.get("Host", "").lower()
        match = _HOST.fullmatch(host)
        # A foreign name that resolves to us is how another site's script gets past the browser.
        if not match or (match[1] or match[2]) not in {*self.names, address}:
            return Refusal(403, "this is not a name of the cell's host; see allowed_hosts")
        if headers.get("Origin", f"http://{host}").lower() not in (
            f"http://{host}",
            f"https://{host}",
        ) or (is_api and headers.get("Sec-Fetch-Site", "none") not in ("none", "same-origin")):
            return Refusal(403, "a request from another origin is refused")
        given = headers.get("Authorization", "").encode(errors="replace")
        wanted = f"Bearer {self.token}".encode()
        if is_api and self.token and not hmac.compare_digest(given, wanted):
            return Refusal(401, "the token is missing or wrong")
        return None


def read_token(file: str) -> str:
    """Return the token from ``file``, or else from the environment; empty if there is none."""
    token = read_text(Path(file).expanduser(), 4096) if file else os.getenv(TOKEN_VARIABLE, "")
    token = token.strip()
    if (file or token) and not _TOKEN.fullmatch(token):
        raise InputError(
            f"{file or TOKEN_VARIABLE}: a token is 16 to 256 ASCII characters with no spaces; "
            + _MAKE_ONE
        )
    return token


def listen(
    host: str, port: int | None, token: str, allowed: Sequence[str] = ()
) -> tuple[socket.socket, Access]:
    """Return the listening socket. With no ``port``, it has the usual one or else any."""
    try:
        found = socket.getaddrinfo(host.strip("[]"), 0, type=socket.SOCK_STREAM)
    except (OSError, UnicodeError) as error:
        raise InputError(f"dashboard_host: {host!r} is no address or known name") from error
    family, *_, (address, *_) = min(found)  # IPv4 first
    names = {"localhost", "127.0.0.1", "::1", host, *allowed}
    if not ipaddress.ip_address(address).is_loopback:
        if not token:
            raise InputError(
                f"dashboard_host: {host} lets other hosts move the pumps, so it needs a token: "
                f"set {TOKEN_VARIABLE}, or the parameter token_file; {_MAKE_ONE}"
            )
        names |= {socket.gethostname(), f"{socket.gethostname()}.local"}
    access = Access(frozenset(name.lower() for name in names), token)
    try:
        try:
            wanted = USUAL_PORT if port is None else port
            return socket.create_server((str(address), wanted), family=family), access
        except OSError as error:
            if port is not None or error.errno != errno.EADDRINUSE:
                raise
            return socket.create_server((str(address), 0), family=family), access
    except OSError as error:
        cause = os.strerror(error.errno or 0)
        if error.errno == errno.EADDRNOTAVAIL:
            raise InputError(f"dashboard_host: {host} is no address of this host") from error
        raise InputError(
            f"dashboard_port: cannot listen on port {wanted} of {host}: {cause}; 0 takes any port"
        ) from error


def url_of(listener: socket.socket) -> str:
    address, port = listener.getsockname()[:2]
    if ipaddress.ip_address(address).is_unspecified:
        address = socket.gethostname()
    return f"http://[{address}]:{port}/" if ":" in address else f"http://{address}:{port}/"
