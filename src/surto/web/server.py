"""The web server, and whom it answers."""

import ipaddress
import logging
import socket
import webbrowser
from pathlib import Path

import flask
from dash import Dash
from werkzeug.serving import make_server

import surto
from surto.web import page, replies

_REQUEST_BYTES = 5_000_000


def application(text: str, lang: str, hosts: set[str] | None) -> flask.Flask:
    """It answers under these host names alone, if there are any: another site's name may point here too."""
    assets = str(Path(__file__).with_name("assets"))
    app = Dash(__name__, assets_folder=assets, title="surto", update_title="")
    server: flask.Flask = app.server
    server.config["MAX_CONTENT_LENGTH"] = _REQUEST_BYTES

    @server.before_request
    def check_host() -> None:
        host = flask.request.headers.get("Host", "").lower()
        name, _, port = host.rpartition(":")
        if hosts is not None and (name if port.isdigit() else host) not in hosts:
            flask.abort(403, "This server answers only under its own name, such as localhost.")

    app.layout = lambda: page.layout(text, lang)
    replies.connect(app)
    policy = (
        f"default-src 'self'; script-src 'self' {' '.join(app.csp_hashes())}; img-src 'self' data:; "
        "style-src 'self' 'unsafe-inline'; frame-ancestors 'none'"
    )

    @server.after_request
    def restrict(response: flask.Response) -> flask.Response:
        response.headers["Content-Security-Policy"] = policy
        return response

    return server


def serve(text: str, host: str, port: int, lang: str, browse: bool) -> None:
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        listener = socket.create_server((host, port), family=family)
    except (OSError, TypeError, UnicodeError) as error:
        cause = (getattr(error, "strerror", "") or str(error)).split(" (while")[0]
        raise surto.SurtoError(
            f"cannot listen on {host}, port {port}: {cause}", hint="Choose another --port, or --host."
        ) from None
    bound, port = listener.getsockname()[:2]
    address, name = ipaddress.ip_address(bound), f"[{bound}]" if ":" in bound else bound
    hosts = {"localhost", "127.0.0.1", "[::1]", name, host.lower()} if address.is_loopback else None
    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    server = make_server(bound, port, application(text, lang, hosts), threaded=True, fd=listener.fileno())
    url = f"http://{'localhost' if address.is_unspecified else name}:{port}/"
    print(f"The explorer is at {url}   Ctrl-C stops it.", flush=True)
    if hosts is None:
        print("Everybody who can reach this machine can use it, with no password.", flush=True)
    if browse:
        webbrowser.open(url)
    server.serve_forever()
