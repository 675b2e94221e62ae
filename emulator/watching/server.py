"""Serve the page of `nashnet watch`, and the data of the one run that it shows.

It serves its own four files, `/run` and `/at`, and nothing else: no address names a file on the
disk. A web page elsewhere could reach a server on loopback by pointing a name of its own at it, so
a request whose `Host` is not this machine's is refused.
"""

import contextlib
import ipaddress
import socket
import socketserver
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from importlib import resources
from pathlib import Path
from typing import Annotated, Any
from urllib.parse import parse_qsl, urlsplit

import msgspec

from nashnet.analysis.log.records import Json
from nashnet.spec.errors import InputError
from nashnet.watching.follower import Follower
from nashnet.watching.scene import Scene

LOOPBACK = "127.0.0.1"

USUAL_PORT = 8000
"""The port that is tried if none is given. If it is taken, the system chooses another."""

_FILES = {
    "/": ("page.html", "text/html"),
    "/page.css": ("page.css", "text/css"),
    "/page.js": ("page.js", "text/javascript"),
    "/drawing.js": ("drawing.js", "text/javascript"),
}

_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src data:; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}

_IDLE_SECONDS = 30
"""A connection that says nothing for so long is closed."""


class _Query(msgspec.Struct):
    """What a request asks about. `Scene.at` says what the numbers mean."""

    player: str | None = None
    k: int | None = None
    since: int | None = None
    t: Annotated[float, msgspec.Meta(ge=0)] | None = None


class WatchServer(socketserver.ThreadingTCPServer):
    """The server for one place. It listens once it is made, and answers in `serve_forever`."""

    daemon_threads = allow_reuse_address = True

    def __init__(
        self,
        place: Path,
        *,
        host: str = LOOPBACK,
        port: int | None = None,
        allow_python: bool = False,
    ) -> None:
        """`place` is a run folder, or a folder of them. It need not exist yet."""
        self.follower, self.host = Follower(place, allow_python), host
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        super().__init__((host, 0), _Handler, bind_and_activate=False)
        try:
            self._listen(port)
        except (OSError, UnicodeError) as error:
            self.server_close()
            place_words = host if port is None else f"port {port} of {host}"
            reason = getattr(error, "strerror", None) or error
            raise InputError(
                f"cannot listen on {place_words}: {reason}. Choose another --port or --host."
            ) from None
        self.follower.start()

    def _listen(self, port: int | None) -> None:
        try:
            self.server_address = self.host, USUAL_PORT if port is None else port
            self.server_bind()
        except OSError:
            if port is not None:
                raise
            self.server_address = self.host, 0
            self.server_bind()
        self.server_activate()

    @property
    def url(self) -> str:
        """The address at which a browser on this machine finds the page."""
        host, port = self.socket.getsockname()[:2]
        host = LOOPBACK if host == "0.0.0.0" else "::1" if host == "::" else host
        return f"http://{f'[{host}]' if ':' in host else host}:{port}/"

    @property
    def is_private(self) -> bool:
        """Whether only this machine can reach it."""
        return ipaddress.ip_address(self.socket.getsockname()[0]).is_loopback

    def server_close(self) -> None:
        self.follower.close()
        super().server_close()

    def answer(self, path: str, query: _Query) -> Json:
        """The data of `/run` or `/at`."""
        showing, notice = self.follower.showing, self.follower.notice
        if showing is not None:
            with showing.turn:
                if showing.film.audit is not None and not showing.is_closed:
                    scene = Scene(showing, query.player)
                    is_whole = path == "/run"
                    return scene.whole() if is_whole else scene.at(query.k, query.since, query.t)
            notice = showing.why_not_begun()
        return {"state": "waiting", "status": notice}


class _Handler(BaseHTTPRequestHandler):
    """Answers one request. Any method but GET gets the base class's refusal."""

    server: WatchServer
    timeout = _IDLE_SECONDS

    def do_GET(self) -> None:
        path, _, query = self.path.partition("?")
        if not self._is_for_us():
            self._send(HTTPStatus.FORBIDDEN, f"Open this page as {self.server.url}".encode())
        elif path in _FILES:
            name, kind = _FILES[path]
            content = resources.files("nashnet.watching").joinpath(name).read_bytes()
            self._send(HTTPStatus.OK, content, kind)
        elif path not in ("/run", "/at"):
            self._send(HTTPStatus.NOT_FOUND, b"There is no such page.")
        else:
            try:
                asked = msgspec.convert(dict(parse_qsl(query)), _Query, strict=False)
            except msgspec.ValidationError as error:
                self._send(HTTPStatus.BAD_REQUEST, str(error).encode())
            else:
                found = msgspec.json.encode(self.server.answer(path, asked))
                self._send(HTTPStatus.OK, found, "application/json")

    def _is_for_us(self) -> bool:
        """Whether the `Host` is loopback, the address that was reached, or the one to listen on."""
        try:
            name = urlsplit(f"//{self.headers.get('Host', '')}").hostname or ""
        except ValueError:
            return False
        with contextlib.suppress(ValueError):
            if ipaddress.ip_address(name).is_loopback:
                return True
        return name in ("localhost", self.server.host.lower(), self.connection.getsockname()[0])

    def _send(self, status: HTTPStatus, content: bytes, kind: str = "text/plain") -> None:
        with contextlib.suppress(ConnectionError):  # the page was closed
            self.send_response(status)
            described = {"Content-Type": f"{kind}; charset=utf-8", "Content-Length": len(content)}
            for name, value in {**described, **_HEADERS}.items():
                self.send_header(name, str(value))
            self.end_headers()
            self.wfile.write(content)

    def log_message(self, format: str, *args: Any) -> None:
        """The page asks several times a second, which would fill the terminal."""
