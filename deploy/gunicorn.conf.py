"""gunicorn -c deploy/gunicorn.conf.py wsgi:app"""

import ctypes
import os
import platform
from typing import Any

bind = os.environ.get("BIND") or "127.0.0.1"
if ":" not in bind.rpartition("]")[2]:  # an address alone, as 0.0.0.0 or [::]
    bind += f":{os.environ.get('PORT') or 8000}"
workers = int(os.environ.get("WEB_CONCURRENCY", min(os.cpu_count() or 1, 4)))
# With threads, a slow upload or identity provider does not hold up a whole worker.
threads = 4
keepalive = 125  # longer than Caddy's two minutes, so that it never reuses a closed connection
limit_request_line = 8190  # Entra's codes are long
forwarded_allow_ips = ""  # TRUSTED_PROXIES is the one place where proxies are declared
accesslog = None  # the app writes its own, with the user and without tokens
control_socket_disable = True
if os.path.isdir("/dev/shm"):  # noqa: PTH112, S108
    worker_tmp_dir = "/dev/shm"  # a container's disk can stall the heartbeat  # noqa: S108

# Left alone, glibc keeps the memory of past uploads: about 30 MB more for each worker.
if platform.libc_ver()[0] == "glibc":
    M_MMAP_THRESHOLD, M_ARENA_MAX = -3, -8
    mallopt = ctypes.CDLL(None).mallopt
    mallopt(M_MMAP_THRESHOLD, 1024 * 1024)  # a larger block goes back to the system when freed
    mallopt(M_ARENA_MAX, 1)  # one heap for all threads


def post_worker_init(worker: Any) -> None:
    """Mail that was queued before a restart does not wait for the next visitor."""
    from app.domain.upkeep.worker import start

    start(worker.wsgi)
