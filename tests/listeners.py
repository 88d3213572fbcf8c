"""A webhook and a mail server on loopback, which keep what they are sent."""

import base64
import email
import email.policy
import json
import select
import socket
import socketserver
import threading
from collections import Counter
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler

SECRET = "T0PS3CRET"


class _Server(socketserver.ThreadingTCPServer):
    daemon_threads = True

    def handle_error(self, *_):
        """A client that hangs up is what some tests are about."""


@contextmanager
def _serving(handler):
    with _Server(("127.0.0.1", 0), handler) as server:
        server.port, server.received = server.server_address[1], []
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()


class _Hook(BaseHTTPRequestHandler):
    def do_POST(self):
        body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        self.server.asked.append(body)
        status = self.server.answer(body)
        if status is None:
            return
        if status in (200, 202) and self.path.endswith(SECRET):
            self.server.received.append(body)
        self.send_response_only(status)
        for name, value in self.server.headers.items():
            self.send_header(name, value)
        self.end_headers()

    def log_message(self, *_):
        pass


@contextmanager
def webhook():
    """`answer(body)` is the status, or None to hang up. `asked` has every body, taken or not."""
    with _serving(_Hook) as server:
        server.status, server.url = 200, f"http://127.0.0.1:{server.port}/hooks/{SECRET}"
        server.asked, server.headers, server.answer = [], {}, lambda _: server.status
        server.of = lambda event: [n for n in server.received if n["event"] == event]
        yield server


class _Smtp(socketserver.StreamRequestHandler):
    """As much of RFC 5321, 3207 and 4616 as smtplib uses."""

    def handle(self):
        if self.server.security == "tls":
            self._encrypt()
        self._reply("220 test")
        recipients = []
        while line := self.rfile.readline().decode().strip():
            verb = line.split()[0].upper()
            if verb == "EHLO":
                offer = "250-STARTTLS\r\n" if self.server.security == "starttls" else ""
                self._reply(f"250-test\r\n{offer}250 AUTH PLAIN")
            elif verb == "STARTTLS":
                self._reply("220 go on")
                self._encrypt()
            elif verb == "AUTH":
                right = base64.b64decode(line.split()[2]) == f"\0bench\0{SECRET}".encode()
                self._reply("235 welcome" if right else f"535 not {line}")
            elif verb == "RCPT":
                address = line.partition("<")[2].rstrip(">")
                self._reply(reply := self.server.replies.get(address, "250 fine"))
                recipients += [address] if reply.startswith("250") else []
            elif verb == "DATA":
                self._reply("354 go on")
                text = b"".join(iter(self.rfile.readline, b".\r\n"))
                self._take(email.message_from_bytes(text, policy=email.policy.default), recipients)
            else:
                self._reply(self.server.replies.get(verb, "250 fine"))

    def _take(self, message, recipients):
        reply = self.server.replies.get(message["Subject"], "250 kept")
        if reply.startswith("250"):
            self.server.received.append(message)
            self.server.copies.update(recipients)
        self._reply(reply)

    def _reply(self, text):
        if text:
            self.request.sendall(f"{text}\r\n".encode())
        if not text or text.startswith("421"):
            raise ConnectionAbortedError

    def _encrypt(self):
        self.rfile.close()
        self.request = self.server.context.wrap_socket(self.request, server_side=True)
        self.rfile = self.request.makefile("rb")

    def finish(self):
        super().finish()
        self.request.close()


@contextmanager
def mail_server(security="none", context=None):
    """`replies` are by verb, recipient or subject; "" hangs up. `copies` are by recipient."""
    with _serving(_Smtp) as server:
        server.security, server.context = security, context
        server.replies, server.copies = {"QUIT": "221 bye"}, Counter()
        server.table = {
            "server": "127.0.0.1",
            "port": server.port,
            "security": security,
            "sender": "bench@example.com",
            "to": ["qa@example.com", "lead@example.com"],
        }
        yield server


class _Relay(socketserver.BaseRequestHandler):
    def handle(self):
        with socket.create_connection(self.server.target) as far, suppress(OSError):
            other = {far: self.request, self.request: far}
            while not self.server.is_cut:
                for end in select.select(list(other), [], [], 0.05)[0]:
                    if not (data := end.recv(65536)):
                        return
                    other[end].sendall(data)


@contextmanager
def relay(address):
    """A way to a Prefect server. After `cut()` the server has gone, for those who came by it."""
    with _serving(_Relay) as server:

        def cut():
            server.is_cut = True
            server.shutdown()
            server.socket.close()

        server.target = ("127.0.0.1", int(address.rpartition(":")[2]))
        server.is_cut, server.cut = False, cut
        server.env = {"PREFECT_API_URL": f"http://127.0.0.1:{server.port}/api"}
        yield server
