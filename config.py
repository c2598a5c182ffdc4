"""Reads every setting from the environment. docs/configuration.md describes the core's.

A feature declares its own beside its code, with `@config.settings`. Each setting is then
`current_app.config["ITS_NAME"]`.
"""

import os
import secrets
import tempfile
from collections.abc import Callable, Mapping
from contextlib import suppress
from datetime import timedelta
from email.utils import parseaddr
from importlib import import_module
from ipaddress import ip_address
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from babel.numbers import is_currency
from sqlalchemy import URL, make_url
from sqlalchemy.exc import ArgumentError

from config_reader import MAKE_A_SECRET as MAKE_A_SECRET
from config_reader import Reader

# The most connections that one process opens to the database:
#   4 for requests
#   7 for tasks
#   2 for exports, since each of 2 needs a second connection
#   6 for tasks that call outside services: 2 for each of 3. Add 2 for each service of your own.
#   5 for leases, outgoing calls and the queue, which need one only for a moment
# Four processes with 24 each still fit PostgreSQL's default max_connections.
MAX_CONNECTIONS = 24
IDLE_CONNECTIONS = 5


class SettingsError(Exception):
    """The app cannot start. The message lists everything that has to be set or corrected."""


Declaration = Callable[[Reader], Mapping[str, Any]]
_DECLARED: list[Declaration] = []
# A feature that is off by default adds here the settings that turn it on. `flask tenancy check`
# uses them, so that the feature's routes are tried too.
WHEN_CHECKED: dict[str, str] = {}


def settings(read: Declaration) -> Declaration:
    """Declare settings: decorate a function that takes a `Reader` and returns them by name.

    A name that is declared twice stops the start.
    """
    _DECLARED.append(read)
    return read


def load(environ: Mapping[str, str]) -> dict[str, Any]:
    """Return every setting by name, or raise a `SettingsError` that lists all that is wrong."""
    import_module("app")  # importing it runs every `@config.settings`
    env = Reader(environ)
    app_env = env.choice("APP_ENV", "production", "development")
    development = app_env == "development"
    data_dir = Path(env.text("DATA_DIR", _default_data_dir())).resolve()
    base_url = read_base_url(env)

    def secret_list(name: str) -> list[str]:
        if development and not env.text(name):
            return [_development_secret(data_dir / f"{name.lower()}.txt")]
        return env.secrets(name)

    values: dict[str, Any] = {
        "APP_ENV": app_env,
        "APP_NAME": env.text("APP_NAME", "Bulkhead"),
        "BASE_URL": base_url,
        "SECRET_KEY": ",".join(secret_list("SECRET_KEY")),
        "DATA_KEYS": secret_list("DATA_KEYS"),
        "DATA_DIR": data_dir,
        "DATABASE_URL": _database_url(env, data_dir),
        "STORAGE_URL": _storage_url(env, data_dir),
        "TRUSTED_PROXIES": env.number("TRUSTED_PROXIES", 0, least=0),
        "LOG_REQUESTS": env.flag("LOG_REQUESTS", not development),
        "ALLOW_RLS_BYPASS": env.flag("ALLOW_RLS_BYPASS", False),
        "OUTBOX_THREAD": env.flag("OUTBOX_THREAD", True),
        "MAIL_URL": env.url("MAIL_URL", "smtp", "smtps"),
        "MAIL_FROM": env.address("MAIL_FROM"),
        "SUPPORT_EMAIL": parseaddr(env.address("SUPPORT_EMAIL"))[1],
        "REDIS_URL": _redis_url(env),
        "RATE_LIMITS": env.flag("RATE_LIMITS", True),
        # Accounts
        "ALLOW_SIGNUP": env.flag("ALLOW_SIGNUP", not env.text("SINGLE_ORGANIZATION")),
        "REQUIRE_VERIFIED_EMAIL": env.flag("REQUIRE_VERIFIED_EMAIL", not development),
        "MIN_PASSWORD_LENGTH": env.number("MIN_PASSWORD_LENGTH", 8, most=1024),
        "REFUSE_COMMON_PASSWORDS": env.flag("REFUSE_COMMON_PASSWORDS", not development),
        "ARGON2_TIME_COST": env.number("ARGON2_TIME_COST", 3),
        "ARGON2_MEMORY_KIB": env.number("ARGON2_MEMORY_KIB", 65536, least=8, most=4194304),
        "SESSION_DAYS": env.number("SESSION_DAYS", 30),
        "SESSION_IDLE_MINUTES": env.number("SESSION_IDLE_MINUTES", 0, least=0),
        "RECENT_AUTH_MINUTES": env.number("RECENT_AUTH_MINUTES", 10),
        "VERIFY_LINK_HOURS": env.number("VERIFY_LINK_HOURS", 24),
        "RESET_LINK_MINUTES": env.number("RESET_LINK_MINUTES", 60),
        "MAGIC_LINK_MINUTES": env.number("MAGIC_LINK_MINUTES", 15),
        "AFTER_SIGNUP_PATH": env.path("AFTER_SIGNUP_PATH"),
        "AFTER_SIGNIN_PATH": env.path("AFTER_SIGNIN_PATH"),
        "AFTER_SIGNOUT_PATH": env.path("AFTER_SIGNOUT_PATH"),
        # Organizations
        "SINGLE_ORGANIZATION": env.text("SINGLE_ORGANIZATION").lower(),
        "DEFAULT_ROLE": env.choice("DEFAULT_ROLE", "member", "viewer", "admin"),
        "DEFAULT_CURRENCY": _default_currency(env),
        "ALLOW_CUSTOM_ROLES": env.flag("ALLOW_CUSTOM_ROLES", True),
        "INVITATION_DAYS": env.number("INVITATION_DAYS", 7),
        "MAX_MEMBERS": env.number("MAX_MEMBERS", 100),
        "MAX_ORGANIZATIONS_PER_USER": env.number("MAX_ORGANIZATIONS_PER_USER", 5),
        "STORAGE_QUOTA_MB": env.number("STORAGE_QUOTA_MB", 0, least=0, most=10**9),
        "DELETION_GRACE_DAYS": env.number("DELETION_GRACE_DAYS", 30, least=0),
        # Outside services
        "DNS_SERVERS": _dns_servers(env),
        "ALLOWED_PRIVATE_ORIGINS": env.origins("ALLOWED_PRIVATE_ORIGINS"),
        **env.both_or_neither("GOOGLE_CLIENT_ID", "GOOGLE_CLIENT_SECRET"),
        **env.both_or_neither("GITHUB_CLIENT_ID", "GITHUB_CLIENT_SECRET"),
    }
    values |= _library_settings(values)
    _add_declared_settings(values, env)
    if env.problems:
        raise SettingsError(_report(app_env, env.problems))
    return values


def for_throwaway_data(database_url: str, folder: Path) -> dict[str, str]:
    """Return the whole environment of the app in tests and in `flask tenancy check`.

    Nothing comes from your own environment, so your data and your keys to other services are safe.
    If you add a setting that is required, give it a harmless value here.
    """
    return {
        "APP_ENV": "development",
        "BASE_URL": "http://localhost",
        "DATABASE_URL": database_url,
        "DATA_DIR": str(folder),
        "OUTBOX_THREAD": "false",  # a test calls outbox.run_due() when it wants tasks to run
        "ARGON2_TIME_COST": "1",
        "ARGON2_MEMORY_KIB": "8",
    }


def _add_declared_settings(values: dict[str, Any], env: Reader) -> None:
    """Add what each `@config.settings` function returns, and report a name that is taken."""
    declared_in = dict.fromkeys(values, __name__)
    for read in _DECLARED:
        for name, value in read(env).items():
            if name in declared_in:
                env.problems.append(
                    f"{name} is declared twice: in {declared_in[name]} and in {read.__module__}. "
                    "Rename or remove one of them."
                )
            declared_in[name] = read.__module__
            values[name] = value


def _library_settings(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Return the settings of Flask and its extensions, which follow from ours."""
    return {
        "SQLALCHEMY_DATABASE_URI": settings["DATABASE_URL"],
        "SQLALCHEMY_ENGINE_OPTIONS": {
            "hide_parameters": True,  # keeps hashes and customers' text out of error logs
            "pool_size": IDLE_CONNECTIONS,
            "max_overflow": MAX_CONNECTIONS - IDLE_CONNECTIONS,
            # Replaces a connection that has died while it waited, as in a restart of PostgreSQL.
            "pool_pre_ping": settings["DATABASE_URL"].get_backend_name() == "postgresql",
            "pool_use_lifo": True,  # the connection that was used last has the warmest caches
        },
        "PERMANENT_SESSION_LIFETIME": timedelta(days=settings["SESSION_DAYS"]),
        "SESSION_REFRESH_EACH_REQUEST": False,
        "SESSION_COOKIE_SAMESITE": "Lax",
        "SESSION_COOKIE_SECURE": settings["BASE_URL"].startswith("https://"),
        "SESSION_PROTECTION": None,  # Flask-Login's check would trip on every change of network
        "WTF_CSRF_TIME_LIMIT": None,  # a form left open overnight still submits
        "MAX_CONTENT_LENGTH": 1_000_000,  # a route raises it with @accepts_uploads
        "MAX_FORM_MEMORY_SIZE": 1_000_000,
        "MAX_FORM_PARTS": 20_000,  # a form with a file has a part for each cell of its lines
        "BOOTSTRAP_SERVE_LOCAL": True,
    }


def read_base_url(env: Reader) -> str:
    """Return BASE_URL or its default. A feature's settings can call this too."""
    if not env.text("BASE_URL"):
        if env.text("APP_ENV") != "development":
            env.problems.append("BASE_URL is not set. It looks like https://app.example.com")
        return f"http://localhost:{env.text('PORT', '8000')}"
    url = env.url("BASE_URL", "https", "http").rstrip("/")
    parts = urlsplit(url)
    if url and (not parts.hostname or parts.path or parts.query or parts.fragment):
        env.problems.append("BASE_URL must be a scheme and a host, as in https://app.example.com")
    return url


def _default_currency(env: Reader) -> str:
    code = env.text("DEFAULT_CURRENCY", "USD").upper()
    if not is_currency(code):
        env.problems.append("DEFAULT_CURRENCY must be an ISO 4217 code, as in EUR")
    return code


def _dns_servers(env: Reader) -> list[tuple[str, int]]:
    """Return DNS_SERVERS as pairs of an address and a port."""
    try:
        servers = [urlsplit(f"//{each}") for each in env.words("DNS_SERVERS")]
        return [(str(ip_address(each.hostname or "")), each.port or 53) for each in servers]
    except ValueError:
        env.problems.append("DNS_SERVERS must be addresses, as in 192.0.2.1 or [::1]:5353")
        return []


def _database_url(env: Reader, data_dir: Path) -> URL:
    default = URL.create("sqlite", database=str(data_dir / "app.sqlite3"))
    if not env.text("DATABASE_URL"):
        return default
    with suppress(ArgumentError, ValueError):
        url = make_url(env.text("DATABASE_URL"))
        if url.drivername in ("postgres", "postgresql", "postgresql+psycopg"):
            env.needs_package("DATABASE_URL", "psycopg", "postgres")
            return url.set(drivername="postgresql+psycopg")
        if url.drivername == "sqlite" and url.host:  # SQLAlchemy takes the first folder for a host
            path = env.text("DATABASE_URL").removeprefix("sqlite://")
            env.problems.append(
                f"DATABASE_URL has a slash too few. Write sqlite:///{path} for a path from the "
                f"working directory, or sqlite:////{path} for one from the root."
            )
            return default
        if url.drivername == "sqlite" and url.database not in (None, "", ":memory:"):
            return url.set(database=str(Path(str(url.database)).resolve()))
    env.problems.append(
        "DATABASE_URL must be postgresql://user:password@host/name or sqlite:///file"
    )
    return default


def _storage_url(env: Reader, data_dir: Path) -> str:
    url = env.url("STORAGE_URL", "file", "s3") or (data_dir / "files").as_uri()
    parts = urlsplit(url)
    if parts.scheme != "file":
        return url
    if parts.netloc not in ("", "localhost") or not parts.path.startswith("/"):
        # What follows two slashes is a host, so file://data/files would mean /files.
        path = url.removeprefix("file:").lstrip("/").removeprefix("./") or "data/files"
        env.problems.append(
            f"STORAGE_URL needs three slashes and a whole path. Write file:///{path} for "
            f"/{path}, or {Path(path).absolute().as_uri()} for the one in the working directory."
        )
    elif "?" in url or "#" in url:
        env.problems.append("STORAGE_URL would end at its ? or #. Write ? as %3F and # as %23.")
    return url


def _redis_url(env: Reader) -> str:
    url = env.url("REDIS_URL", "redis", "rediss")
    if url:
        env.needs_package("REDIS_URL", "redis", "redis")
    return url


def _default_data_dir() -> str:
    """Return `instance/` in the clone, or in the working directory for an installed package."""
    root = Path(__file__).parent
    is_clone = (root / "pyproject.toml").exists()
    return str(root / "instance" if is_clone else Path.cwd() / "instance")


def _development_secret(path: Path) -> str:
    """Return a random secret, which is made once and kept beside the data that it protects."""
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.NamedTemporaryFile("w", dir=path.parent) as draft:
            draft.write(secrets.token_urlsafe(32))
            draft.flush()
            # Linking is atomic and never overwrites: workers that start together agree.
            with suppress(FileExistsError):
                os.link(draft.name, path)
    return path.read_text().strip()


def _report(app_env: str, problems: list[str]) -> str:
    lines = [f"The app cannot start in {app_env}:"]
    # A setting that is read in two places reports its problem twice.
    lines += [f"  - {problem}" for problem in dict.fromkeys(problems)]
    if app_env == "production":
        lines.append("To work on your own machine, run python3 bin/dev or set APP_ENV=development.")
    return "\n".join(lines)
