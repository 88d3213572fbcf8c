"""An S3 server on loopback: moto, behind the habits of some real servers."""

import io
import logging
import os
import threading
from contextlib import contextmanager
from urllib.parse import parse_qs

import pytest
from werkzeug.serving import make_server

CHECKSUMS = "AWS_REQUEST_CHECKSUM_CALCULATION"
_DENIED = b"<Error><Code>AccessDenied</Code><Message>Access Denied</Message></Error>"


class Server:
    """Behaves well until one of its attributes is set.

    `keeps_trailer`: stores an `aws-chunked` body as it came. `spoil`: changes each stored body.
    `prefix`: allows nothing outside it, and calls a missing object forbidden, as AWS then does.
    """

    def __init__(self):
        from moto.server import DomainDispatcherApplication, create_backend_app

        self._moto = DomainDispatcherApplication(create_backend_app)
        self.address = None
        self.reset()

    def reset(self):
        self.keeps_trailer, self.spoil, self.prefix, self.may_delete = False, None, None, True
        self.fetched = []

    def __call__(self, request, respond):
        method, key = request["REQUEST_METHOD"], request["PATH_INFO"][1:].partition("/")[2]
        about = key or parse_qs(request["QUERY_STRING"]).get("prefix", [""])[0]
        if not about.startswith(self.prefix or "") or (method == "DELETE" and not self.may_delete):
            respond("403 Forbidden", [("Content-Type", "application/xml")])
            return [_DENIED]
        if method == "GET" and key:
            self.fetched.append(key)
        if method == "PUT" and key and (self.keeps_trailer or self.spoil):
            self._take_as_it_came(request)

        def answer(status, headers):
            hidden = self.prefix and key and status.startswith("404")
            return respond("403 Forbidden" if hidden else status, headers)

        return self._moto(request, answer)

    def _take_as_it_came(self, request):
        from werkzeug.wsgi import get_input_stream

        body = get_input_stream(request).read()
        body = self.spoil(body) if self.spoil else body
        for header in ("CONTENT_ENCODING", "TRANSFER_ENCODING", "X_AMZ_CONTENT_SHA256"):
            request.pop(f"HTTP_{header}", None)
        request |= {"wsgi.input": io.BytesIO(body), "CONTENT_LENGTH": str(len(body))}


@contextmanager
def serving(folder):
    """Every S3 client is given this endpoint, a region and dummy credentials."""
    server = Server()
    listener = make_server("127.0.0.1", 0, server, threaded=True)
    server.address = f"http://127.0.0.1:{listener.port}"
    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith("AWS_")]:
            patch.delenv(name)
        for name, value in {
            "AWS_EC2_METADATA_DISABLED": "true",
            "AWS_ACCESS_KEY_ID": "dummy",
            "AWS_SECRET_ACCESS_KEY": "dummy",
            "AWS_REGION": "us-east-1",
            "AWS_ENDPOINT_URL": server.address,
            "AWS_CONFIG_FILE": str(folder / "absent"),
            "AWS_SHARED_CREDENTIALS_FILE": str(folder / "absent"),
            "no_proxy": "127.0.0.1",
        }.items():
            patch.setenv(name, value)
        threading.Thread(target=listener.serve_forever, daemon=True).start()
        try:
            yield server
        finally:
            listener.shutdown()
