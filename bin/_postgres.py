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


@contextmanager
def throwaway_postgres() -> Iterator[str]:
    """Yield a URL whose role is no superuser, so that row-level security binds it."""
    programs = _programs()
    user = "postgres" if os.geteuid() == 0 else None  # PostgreSQL refuses to run as root
    password = f"@{secrets.token_hex(8)}"  # the @ makes every run exercise %40 in the URL
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = str(probe.getsockname()[1])

    with tempfile.TemporaryDirectory() as folder:
        if user:
            shutil.chown(folder, user)

        def run(program: str, *arguments: str) -> None:
            command = [str(programs / program), *arguments]
            subprocess.run(command, cwd=folder, user=user, check=True, stdout=subprocess.DEVNULL)

        run("initdb", "-Ddata", "-Uadmin", "-EUTF8", "--locale=C.UTF-8", "--no-sync",
            "--auth-local=trust", "--auth-host=scram-sha-256")  # fmt: skip
        options = f"-h 127.0.0.1 -p {port} -k {folder} -c fsync=off"
        run("pg_ctl", "start", "-Ddata", "--log=log", f"--options={options}")
        try:
            run("psql", f"-h{folder}", f"-p{port}", "-Uadmin", "-dpostgres",
                f"-cCREATE ROLE app LOGIN PASSWORD '{password}'",
                "-cCREATE DATABASE app OWNER app")  # fmt: skip
            yield f"postgres://app:{quote(password)}@127.0.0.1:{port}/app"
        finally:
            run("pg_ctl", "stop", "-Ddata", "--mode=immediate")


def _programs() -> Path:
    debian = sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"))
    initdb = shutil.which("initdb") or (debian[-1] if debian else None)
    if initdb is None:
        sys.exit("PostgreSQL is not installed: there is no initdb on the PATH.")
    return Path(initdb).resolve().parent
