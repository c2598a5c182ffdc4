"""Keeps `.venv` in step with the lock files in requirements/. Standard library only."""

import hashlib
import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
VENV = ROOT / ".venv"
PYTHON = VENV / ("Scripts/python.exe" if os.name == "nt" else "bin/python")


def install(name: str) -> None:
    """Install requirements/<name>.txt, unless this very file has been installed already."""
    if not PYTHON.exists() or not PYTHON.with_stem("pip").exists():
        _create()
    if _stamp(name).exists() or _stamp("dev").exists():  # dev.txt holds all the others
        return
    print(f"Installing requirements/{name}.txt into .venv ...", flush=True)
    for old in VENV.glob(f"installed-{name}-*"):
        old.unlink()
    pip = ["pip", "install", "--quiet", "--disable-pip-version-check", "--require-hashes"]
    if run(*pip, "--no-compile", "-r", f"requirements/{name}.txt"):
        sys.exit("The install failed; pip's message is above. Run this again to retry.")
    run("compileall", "-qq", "-j0", str(VENV / ("Lib" if os.name == "nt" else "lib")))  # every core
    _stamp(name).touch()


def run(module: str, *arguments: str) -> int:
    """Run `python -m module` from `.venv` and return its exit status."""
    return subprocess.call([PYTHON, "-m", module, *arguments], cwd=ROOT)


def become(*arguments: str) -> None:
    """Hand this process over to `.venv`'s Python, so that signals go straight to it."""
    os.chdir(ROOT)
    if os.name == "nt":  # has no real exec
        sys.exit(subprocess.call([PYTHON, *arguments]))
    os.execv(PYTHON, [str(PYTHON), *arguments])  # noqa: S606


def _stamp(name: str) -> Path:
    digest = hashlib.sha256((ROOT / "requirements" / f"{name}.txt").read_bytes()).hexdigest()
    return VENV / f"installed-{name}-{digest[:16]}"


def _create() -> None:
    print("Creating .venv ...", flush=True)
    # One whose Python has gone, as after an upgrade, is started afresh. One without pip gets it.
    afresh = [] if PYTHON.exists() else ["--clear"]
    if subprocess.call([sys.executable, "-m", "venv", *afresh, VENV]):
        sys.exit("Could not create .venv. On Debian and Ubuntu, install python3-venv first.")
