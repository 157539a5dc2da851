"""A relay in front of the S3 server, which counts requests and can delay or refuse them."""

import http.client
import threading
import time
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import NamedTuple
from urllib.parse import unquote, urlsplit

import pytest
from s3 import endpoint, forget_clients

CODES = {403: "AccessDenied", 503: "SlowDown"}


class Request(NamedTuple):
    method: str
    path: str  # with the query
    is_signed: bool
    body: bytes

    @property
    def is_listing(self):
        return "list-type=" in self.path


class Proxy(ThreadingHTTPServer):
    """`rule` gives None to pass a request on, an error's status (and code), or a 200's body."""

    daemon_threads, request_queue_size = True, 128

    def __init__(self, host, target):
        super().__init__((host, 0), _Handler)
        self.url, self.target = f"http://{host}:{self.server_port}", urlsplit(target).netloc
        self.rule, self.delay = lambda request: None, 0.0
        self.requests = []  # without their bodies

    def handle_error(self, request, address):
        """A client that is killed leaves its connections broken."""


class _Handler(BaseHTTPRequestHandler):
    protocol_version, disable_nagle_algorithm = "HTTP/1.1", True

    def setup(self):
        super().setup()
        self.upstream = http.client.HTTPConnection(self.server.target)

    def finish(self):
        self.upstream.close()
        super().finish()

    def log_message(self, *_):
        pass

    def relay(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        request = Request(self.command, unquote(self.path), "Authorization" in self.headers, body)
        self.server.requests.append(request._replace(body=b""))
        time.sleep(self.server.delay)
        ruling = self.server.rule(request)
        if ruling is None:
            headers = {key: value for key, value in self.headers.items() if key != "Expect"}
            self.upstream.request(self.command, self.path, body, headers)
            got = self.upstream.getresponse()
            self.answer(got.status, got.read(), got.getheaders())
        elif isinstance(ruling, bytes):
            self.answer(200, ruling)
        else:
            status, code = ruling if isinstance(ruling, tuple) else (ruling, CODES[ruling])
            self.answer(status, f"<Error><Code>{code}</Code></Error>".encode())

    def answer(self, status, body, headers=()):
        headers = {key.lower(): value for key, value in headers if key != "Transfer-Encoding"}
        self.send_response_only(status)
        for key, value in ({"content-length": len(body)} | headers).items():
            self.send_header(key, value)
        self.end_headers()
        self.wfile.write(b"" if self.command == "HEAD" else body)

    do_GET = do_HEAD = do_PUT = do_POST = do_DELETE = relay


@contextmanager
def relay_to(target, host="127.0.0.1"):
    with Proxy(host, target) as server:
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()


@pytest.fixture
def proxy(bucket, monkeypatch):
    """The way to `bucket` leads through it. The clients' own patience is cut short."""
    import s3fs

    from tiledforest import storage

    with relay_to(endpoint()) as server:
        monkeypatch.setenv("AWS_ENDPOINT_URL", server.url)
        monkeypatch.setenv("AWS_MAX_ATTEMPTS", "1")
        monkeypatch.setattr(s3fs.S3FileSystem, "retries", 1)
        monkeypatch.setattr(storage, "PAUSES", (0, 0, 0))
        forget_clients()
        yield server
