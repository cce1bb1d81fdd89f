"""The web server, which restricts the host names that it answers to and what its page may load."""

import ipaddress
import logging
import socket
import webbrowser
from pathlib import Path

import flask
from dash import Dash
from werkzeug.serving import make_server

import surto
from surto.locale import N_, _, use_language
from surto.web import callbacks, page

_MAX_REQUEST_BYTES = 5_000_000


def application(text: str, lang: str, hosts: set[str] | None) -> flask.Flask:
    """Build the application, whose page opens with a scenario's text in the language `lang`.

    Unless `hosts` is None, it answers under those host names alone. This stops DNS rebinding, in which
    another site's name is made to point to this machine.
    """
    assets = str(Path(__file__).with_name("assets"))
    app = Dash(__name__, assets_folder=assets, title="surto", update_title="")
    server: flask.Flask = app.server
    server.config["MAX_CONTENT_LENGTH"] = _MAX_REQUEST_BYTES

    @server.before_request
    def check_host() -> None:
        """Refuse a request whose Host header, without any ":PORT", is not among the `hosts`."""
        host = flask.request.headers.get("Host", "").lower()
        name, _colon, port = host.rpartition(":")
        if hosts is not None and (name if port.isdigit() else host) not in hosts:
            with use_language(lang):
                flask.abort(403, _("This server answers only under its own name, such as localhost."))

    app.layout = use_language(lang)(
        lambda: page.layout(text)
    )  # Each visit calls this, in a thread of its own.
    callbacks.connect(app)
    policy = (
        f"default-src 'self'; script-src 'self' {' '.join(app.csp_hashes())}; img-src 'self' data:; "
        "style-src 'self' 'unsafe-inline'; frame-ancestors 'none'"
    )

    @server.after_request
    def add_security_policy(response: flask.Response) -> flask.Response:
        response.headers["Content-Security-Policy"] = policy
        return response

    return server


def serve(text: str, host: str, port: int, lang: str, browse: bool) -> None:
    """Serve the explorer until interrupted. Port 0 takes any free port, and `browse` opens a browser.

    On a loopback address, the server answers only under this machine's own names. On any other it answers
    under every name, and warns that it has no password.
    """
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        listener = socket.create_server((host, port), family=family)
    except (OSError, TypeError, UnicodeError) as error:
        reason = (getattr(error, "strerror", "") or str(error)).split(" (while")[0]
        cause = N_("cannot listen on {host}, port {port}: {reason}", host=host, port=port, reason=reason)
        raise surto.SurtoError(cause, hint=N_("Choose another --port, or --host.")) from None
    bound, port = listener.getsockname()[:2]
    address, name = ipaddress.ip_address(bound), f"[{bound}]" if ":" in bound else bound
    hosts = {"localhost", "127.0.0.1", "[::1]", name, host.lower()} if address.is_loopback else None
    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    server = make_server(bound, port, application(text, lang, hosts), threaded=True, fd=listener.fileno())
    url = f"http://{'localhost' if address.is_unspecified else name}:{port}/"
    print(_("The explorer is at {url}   Ctrl-C stops it.", url=url), flush=True)
    if hosts is None:
        print(_("Everybody who can reach this machine can use it, with no password."), flush=True)
    if browse:
        webbrowser.open(url)
    server.serve_forever()
