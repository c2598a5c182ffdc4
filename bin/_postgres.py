"""Starts a PostgreSQL of its own, on loopback, and removes it afterwards."""

import os
import secrets
import shutil
import socket
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import quote

SET_UP = Path(__file__).resolve().parent.parent / "deploy/postgres.sql"


class Server:
    def __init__(self, folder: str) -> None:
        self.folder, self.programs = folder, _programs()
        self.user = "postgres" if os.geteuid() == 0 else None  # PostgreSQL refuses to run as root
        self.password = f"@{secrets.token_hex(8)}"  # the @ makes every run exercise %40 in the URL
        with socket.create_server(("127.0.0.1", 0)) as probe:
            self.port = probe.getsockname()[1]
        # This role is no superuser, so row-level security binds it.
        self.url = f"postgres://app:{quote(self.password)}@127.0.0.1:{self.port}/app"

    def create(self) -> None:
        if self.user:
            shutil.chown(self.folder, self.user)
        self._run("initdb", "-Ddata", "-Uadmin", "-EUTF8", "--locale=C.UTF-8", "--no-sync",
                  "--auth-local=trust", "--auth-host=scram-sha-256")  # fmt: skip

    def start(self) -> None:
        options = f"-h 127.0.0.1 -p {self.port} -k {self.folder} -c fsync=off"
        self._run("pg_ctl", "start", "-Ddata", "--log=log", f"--options={options}")

    def crash(self) -> None:
        self._run("pg_ctl", "stop", "-Ddata", "--mode=immediate")

    def as_superuser(self, script: str) -> None:
        where = f"-h{self.folder}", f"-p{self.port}", "-Uadmin", "-dpostgres"
        self._run("psql", *where, "-vON_ERROR_STOP=1", script=script)

    def _run(self, program: str, *arguments: str, script: str = "") -> None:
        subprocess.run(
            [str(self.programs / program), *arguments], input=script.encode(), check=True,
            cwd=self.folder, user=self.user, stdout=subprocess.DEVNULL,
            env=os.environ | {"DATABASE_PASSWORD": self.password},
        )  # fmt: skip


@contextmanager
def throwaway_server() -> Iterator[Server]:
    with tempfile.TemporaryDirectory() as folder:
        server = Server(folder)
        server.create()
        server.start()
        try:
            server.as_superuser(SET_UP.read_text())
            yield server
        finally:
            if Path(folder, "data/postmaster.pid").exists():
                server.crash()


@contextmanager
def throwaway_postgres() -> Iterator[str]:
    with throwaway_server() as server:
        yield server.url


def _programs() -> Path:
    debian = sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"))
    initdb = shutil.which("initdb") or (debian[-1] if debian else None)
    if initdb is None:
        sys.exit("PostgreSQL is not installed: there is no initdb on the PATH.")
    return Path(initdb).resolve().parent
