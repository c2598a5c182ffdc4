"""Keeps `.venv` in step with the lock files in requirements/. Standard library only."""

import hashlib
import os
import subprocess
import sys
from pathlib import Path

IS_WINDOWS = os.name == "nt"
ROOT = Path(__file__).resolve().parent.parent
VENV = ROOT / ".venv"
PYTHON = VENV / ("Scripts/python.exe" if IS_WINDOWS else "bin/python")
SHARED_MEMORY = "/dev/shm"  # noqa: S108
ROOM_FOR_TEMPORARY_FILES = 4 * 1024**3


def install(name: str) -> None:
    """Install requirements/<name>.txt, unless this very file has been installed already."""
    if not PYTHON.exists() or not PYTHON.with_stem("pip").exists():
        _create_venv()
    _install_dotenv_errors()
    if _stamp(name).exists() or _stamp("dev").exists():  # dev.txt holds all the others
        return
    print(f"Installing requirements/{name}.txt into .venv ...", flush=True)
    for old_stamp in VENV.glob(f"installed-{name}-*"):
        old_stamp.unlink()
    # A lock names every package. Without --no-deps, an older pip takes a dependency with an
    # extra, such as pyjwt[crypto], for another package, and fails once that has a newer release.
    options = ["--quiet", "--disable-pip-version-check", "--require-hashes", "--no-deps"]
    if run("pip", "install", *options, "-r", f"requirements/{name}.txt"):
        sys.exit("The install failed; pip's message is above. Run this again to retry.")
    _stamp(name).touch()


def run(module: str, *arguments: str) -> int:
    """Run `python -m module` from `.venv` and return its exit status."""
    return subprocess.call([PYTHON, "-m", module, *arguments], cwd=ROOT)


def exec_python(*arguments: str) -> None:
    """Replace this process with `.venv`'s Python, so that signals go straight to it."""
    os.chdir(ROOT)
    if IS_WINDOWS:  # which has no real exec
        sys.exit(subprocess.call([PYTHON, *arguments]))
    os.execv(PYTHON, [str(PYTHON), *arguments])  # noqa: S606


def keep_temporary_files_in_memory() -> None:
    """Point TMPDIR at Linux's /dev/shm, unless it is set already.

    In a container that folder is often too small, or allows no programs, and is then left alone.
    """
    if "TMPDIR" in os.environ:
        return
    if sys.platform == "linux" and os.access(SHARED_MEMORY, os.W_OK):
        disk = os.statvfs(SHARED_MEMORY)
        has_room = disk.f_bavail * disk.f_frsize > ROOM_FOR_TEMPORARY_FILES
        allows_programs = not disk.f_flag & os.ST_NOEXEC
        if has_room and allows_programs:
            os.environ["TMPDIR"] = SHARED_MEMORY


def _create_venv() -> None:
    print("Creating .venv ...", flush=True)
    # One whose Python has gone, as after an upgrade, is started afresh. One without pip gets it.
    options = [] if PYTHON.exists() else ["--clear"]
    if subprocess.call([sys.executable, "-m", "venv", *options, VENV]):
        sys.exit("Could not create .venv. On Debian and Ubuntu, install python3-venv first.")


def _install_dotenv_errors() -> None:
    """Put _dotenv_errors.py where every program in `.venv` loads it. That file says why."""
    files = {
        "_dotenv_errors.py": (ROOT / "bin/_dotenv_errors.py").read_bytes(),
        "_dotenv_errors.pth": b"import _dotenv_errors; _dotenv_errors.install()\n",
    }
    for packages in VENV.glob("Lib/site-packages" if IS_WINDOWS else "lib/*/site-packages"):
        for name, content in files.items():
            copy = packages / name
            if not copy.exists() or copy.read_bytes() != content:
                copy.write_bytes(content)


def _stamp(name: str) -> Path:
    """Return the file whose presence says that this version of a lock is installed."""
    digest = hashlib.sha256((ROOT / "requirements" / f"{name}.txt").read_bytes()).hexdigest()
    return VENV / f"installed-{name}-{digest[:16]}"
