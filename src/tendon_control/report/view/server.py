"""A viser server that only its own page, on this machine, can talk to."""

import contextlib
import io
from collections.abc import Callable
from typing import Any
from unittest import mock

import viser
import websockets.asyncio.server

HOST = "127.0.0.1"


class _PrivateServer(viser.ViserServer):
    def request_share_url(self, verbose: bool = True) -> None:
        """Never open viser's public tunnel, whatever a client asks."""


def start_server(port: int) -> viser.ViserServer:
    """Start a server on loopback that refuses requests from any page but its own.

    Args:
        port: It listens here, or at the next free port. With 0 the system chooses.
    """
    serve = websockets.asyncio.server.serve

    def guarded(*arguments: Any, process_request: Callable[..., Any], **options: Any) -> Any:
        """Serve as viser asks, with a check in front of its handler of requests."""

        def check(connection: Any, request: Any) -> Any:
            if not _is_own(request.headers.get_all("Host"), request.headers.get_all("Origin")):
                return connection.respond(403, "Open the address that tendonctl printed.\n")
            response = process_request(connection, request)
            if response is not None:  # so that no other page can lay itself over the buttons
                response.headers["X-Frame-Options"] = "DENY"
            return response

        return serve(*arguments, process_request=check, **options)

    # A browser lets any site open a WebSocket to loopback, and viser has no hook to refuse it.
    with (
        mock.patch.object(websockets.asyncio.server, "serve", guarded),
        contextlib.redirect_stdout(io.StringIO()),
    ):
        server = _PrivateServer(HOST, port, verbose=False)
    server.gui.configure_theme(control_layout="fixed", show_logo=False, show_share_button=False)
    return server


def address_of(server: viser.ViserServer) -> str:
    """Return the page's URL."""
    return f"http://{HOST}:{server.get_port()}"


def _is_own(hosts: list[str], origins: list[str]) -> bool:
    """Return whether a request's Host names this machine, and any Origin is the page itself."""
    if len(hosts) != 1:
        return False
    (host,) = hosts
    name, _, _ = host.partition(":")
    return name in (HOST, "localhost") and all(origin == f"http://{host}" for origin in origins)
