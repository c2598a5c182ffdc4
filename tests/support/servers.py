"""Real servers on loopback, each for the length of a `with` block."""

import shutil
import socket
import subprocess
import threading
import time
from contextlib import contextmanager

import pytest
from aiosmtpd.controller import Controller
from werkzeug.serving import make_server

from tests.support.mail import Mail


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def eventually(check):
    """Wait until `check` returns something true. The deadline only stops a hang."""
    deadline = time.monotonic() + 60
    while not (result := check()):
        assert time.monotonic() < deadline, "It never happened"
        time.sleep(0.02)
    return result


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@contextmanager
def web_server(app):
    server = make_server("127.0.0.1", 0, app, threaded=True)
    threading.Thread(target=server.serve_forever, args=[0.02]).start()
    try:
        yield f"http://127.0.0.1:{server.port}"
    finally:
        server.shutdown()


@contextmanager
def redis_server():
    if not shutil.which("redis-server"):
        pytest.skip("the Redis tests need redis-server on the PATH")
    port = free_port()
    command = ["redis-server", "--bind", "127.0.0.1", "--port", str(port), "--save", ""]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as server:
        try:
            eventually(lambda: is_listening(port))
            yield f"redis://127.0.0.1:{port}"
        finally:
            server.kill()


@contextmanager
def smtp_server(port, reply="250 OK", **options):
    """Yields the list of messages that it takes. Options are those of aiosmtpd's Controller."""
    received = []

    class Handler:
        async def handle_DATA(self, server, session, envelope):  # noqa: N802
            if reply.startswith("2"):
                received.append(Mail(envelope.content, envelope.rcpt_tos))
            return reply.format(mail=" ".join(Mail(envelope.content).text.split()))

    controller = Controller(
        Handler(), "127.0.0.1", port, server_hostname="localhost", ready_timeout=60, **options
    )
    controller.start()
    try:
        yield received
    finally:
        controller.stop()


@contextmanager
def s3_server():
    """Yields the environment that points an S3 client at it, and at nothing else."""
    from moto.moto_server.werkzeug_app import create_backend_app  # slow to import

    with web_server(create_backend_app("s3")) as url:
        yield {
            "AWS_ENDPOINT_URL": url,
            "AWS_ALLOW_HTTP": "true",
            "AWS_ACCESS_KEY_ID": "dummy",
            "AWS_SECRET_ACCESS_KEY": "dummy",
            "AWS_DEFAULT_REGION": "us-east-1",
        }
