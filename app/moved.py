"""The names of earlier releases, and where each is now. Code that uses an old one goes on working.

Once yours uses none, delete this file and the lines that name it.
"""

import sys
from collections.abc import Callable, Sequence
from functools import partial
from importlib import import_module
from importlib.machinery import ModuleSpec
from operator import attrgetter
from types import ModuleType
from typing import Any

from flask import Flask
from flask.ctx import _AppCtxGlobals
from jinja2 import ChoiceLoader, FunctionLoader, TemplateNotFound

# A module has moved whole. `module:*` has become a package, and `module:name` has moved alone.
# The names with a slash are templates.
MOVED = {
    "app.blueprints.account:*": "app.blueprints.account.profile",
    "app.blueprints.api:BLUEPRINTS": "app.blueprints",
    "app.blueprints.api_keys": "app.blueprints.api.key_pages",
    "app.blueprints.audit": "app.blueprints.organizations.audit",
    "app.blueprints.auth:*": "app.blueprints.auth.signin",
    "app.blueprints.dashboard": "app.blueprints.organizations.dashboard",
    "app.blueprints.exports": "app.blueprints.organizations.exports",
    "app.blueprints.handoff": "app.blueprints.hostnames.handoff",
    "app.blueprints.hostnames:*": "app.blueprints.hostnames.settings",
    "app.blueprints.invitations": "app.blueprints.members.invitations",
    "app.blueprints.joining": "app.blueprints.members.joining",
    "app.blueprints.members:*": "app.blueprints.members.listing",
    "app.blueprints.operator": "app.blueprints.operators",
    "app.blueprints.operator.auth": "app.blueprints.operators.auth",
    "app.blueprints.operator.flags": "app.blueprints.operators.flags",
    "app.blueprints.operator.hostnames": "app.blueprints.hostnames.console",
    "app.blueprints.operator.organizations": "app.blueprints.operators.organizations",
    "app.blueprints.operator.platform": "app.blueprints.operators.platform",
    "app.blueprints.operator.team": "app.blueprints.operators.team",
    "app.blueprints.operators.hostnames": "app.blueprints.hostnames.console",
    "app.blueprints.operators:BLUEPRINTS": "app.blueprints",
    "app.blueprints.organizations:*": "app.blueprints.organizations.listing",
    "app.blueprints.recovery": "app.blueprints.auth.recovery",
    "app.blueprints.roles": "app.blueprints.members.roles",
    "app.blueprints.settings": "app.blueprints.organizations.settings",
    "app.blueprints.signup": "app.blueprints.auth.signup",
    "app.blueprints.social": "app.blueprints.auth.social",
    "app.blueprints.sso:BLUEPRINTS": "app.blueprints",
    "app.blueprints.support": "app.blueprints.operators.support",
    "app.blueprints.two_factor": "app.blueprints.account.two_factor",
    "app.commands.tenancy.guesses:MAX_OUTSIDE": "app.commands.tenancy.guesses:MAX_COMBINATIONS",
    "app.domain.accounts:owned_alone": "app.domain.organizations.members",
    "app.domain.api_keys": "app.domain.api.api_keys",
    "app.domain.claims": "app.domain.organizations.dns_proofs",
    "app.domain.email_changes": "app.domain.accounts.email_changes",
    "app.domain.exports": "app.domain.organizations.exports",
    "app.domain.handoffs": "app.domain.hostnames.handoffs",
    "app.domain.history": "app.domain.accounts.history",
    "app.domain.housekeeping": "app.domain.upkeep.housekeeping",
    "app.domain.invitations": "app.domain.organizations.invitations",
    "app.domain.joining": "app.domain.onboarding.joining",
    "app.domain.key_rotation": "app.domain.upkeep.key_rotation",
    "app.domain.lifecycle": "app.domain.organizations.lifecycle",
    "app.domain.links": "app.domain.accounts.mailed_links",
    "app.domain.members": "app.domain.organizations.members",
    "app.domain.operator_sessions": "app.domain.operators.operator_sessions",
    "app.domain.overview": "app.domain.operators.all_organizations",
    "app.domain.passwords": "app.domain.accounts.passwords",
    "app.domain.rate_limits:HANDOFFS_BY_USER": "app.domain.hostnames.handoffs",
    "app.domain.recovery": "app.domain.onboarding.recovery",
    "app.domain.references": "app.domain.upkeep.cascades",
    "app.domain.roles": "app.domain.organizations.roles",
    "app.domain.schema": "app.domain.upkeep.migration_state",
    "app.domain.sessions": "app.domain.accounts.sessions",
    "app.domain.signups": "app.domain.onboarding.signups",
    "app.domain.slugs": "app.domain.organizations.slugs",
    "app.domain.snapshots": "app.domain.organizations.snapshots",
    "app.domain.social": "app.domain.onboarding.social",
    "app.domain.support": "app.domain.operators.support_sessions",
    "app.domain.tokens": "app.domain.api.tenant_jwts",
    "app.domain.two_factor": "app.domain.accounts.two_factor",
    "app.domain.upkeep.worker:HOSTNAME_SECONDS": "app.moved",
    "app.domain.upkeep.worker:SWEEP_SECONDS": "app.moved",
    "app.domain.worker": "app.domain.upkeep.worker",
    "app.models.postgresql:COMMAND_OK": "psycopg.pq:ExecStatus.COMMAND_OK",
    "app.models.users:AS_OWNER": "app.models.sso",
    "app.models.users:BY_SSO": "app.models.sso",
    "app.tenancy.gate:SsoRequired": "app.domain.sso.enforcement",
    "app.tenancy.gate:requires_sso": "app.domain.sso.enforcement",
    "app.tenancy.hosts:CACHE_SIZE": "app.domain.hostnames.resolution",
    "app.tenancy.hosts:MISS_SECONDS": "app.domain.hostnames.resolution",
    "app.tenancy.hosts:T": "app.domain.hostnames.resolution",
    "app.tenancy.hosts:resolve": "app.domain.hostnames.resolution",
    "app.tenancy.hosts:subdomain_of": "app.domain.hostnames.resolution",
    "app.tenancy.hosts:url_of": "app.domain.hostnames.resolution",
    "app.web.hosts:LASTING": "app.blueprints.hostnames.routing",
    "app.web.hosts:THIS_ONE": "app.blueprints.hostnames.routing",
    "app.web.hosts:UnknownHost": "app.blueprints.hostnames.routing",
    "app.web.hosts:localize": "app.blueprints.hostnames.routing",
    "app.web.hosts:routed": "app.blueprints.hostnames.routing",
    "app.web.trips": "app.web.redirect_state",
    "tests.hosts": "tests.hostnames",
    "tests.hosts.conftest": "tests.hostnames.conftest",
    "tests.support.providers:SSO": "tests.support.sso",
    "tests.support.providers:prove_domain": "tests.support.sso",
    "tests.support.providers:require_sso": "tests.support.sso",
    "tests.support.providers:save_provider": "tests.support.sso",
    "tests.support.providers:sso": "tests.support.sso",
    "tests.support.providers:to_provider": "tests.support.sso",
    "auth/handoff_failed.html": "hostnames/handoff_failed.html",
    "errors/sso.html": "sso/required.html",
    "operator/organizations/remove_hostname.html": "hostnames/console_remove.html",
    "operator/": "operators/",
}
HOSTNAME_SECONDS, SWEEP_SECONDS = 60, 3600  # how often two of the recurring jobs run
# These keys of `g` are attributes of `current_caller()`.
CALLER = {
    *("all_seats", "confined_to", "guest", "host_slug", "key_user", "operator", "seats", "slug"),
    *("support_session", "user_session", "whole_session"),
}


def init_app(app: Flask) -> None:
    app.app_ctx_globals_class = _Globals
    loader = app.jinja_env.loader
    assert loader  # noqa: S101

    def old_template(name: str) -> Any:
        for old, new in MOVED.items():
            if "/" in old and name.startswith(old):
                return loader.get_source(app.jinja_env, new + name.removeprefix(old))
        raise TemplateNotFound(name)

    class Loader(ChoiceLoader):
        def list_templates(self) -> list[str]:
            return self.loaders[0].list_templates()

    app.jinja_env.loader = Loader([loader, FunctionLoader(old_template)])


def attribute(module: str, name: str) -> Any:
    """A module's `__getattr__`, for what it no longer holds."""
    if f"{module}.{name}" in MOVED:
        return import_module(f"{module}.{name}")
    if new := MOVED.get(f"{module}:{name}"):
        place, _, new_name = new.partition(":")
        return attrgetter(new_name or name)(import_module(place))
    if name[:2] != "__" and (new := MOVED.get(f"{module}:*")) and not _is_file(f"{module}.{name}"):
        return getattr(import_module(new), name)
    raise AttributeError(f"module {module!r} has no attribute {name!r}")


_HAVE_LOST_NAMES = {old.partition(":")[0] for old in MOVED if ":" in old}


class _Finder:
    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: object = None
    ) -> ModuleSpec | None:
        if name in MOVED and not _is_file(name):  # you are free to use the name again
            return ModuleSpec(name, _Alias())  # type: ignore[arg-type]
        if name in _HAVE_LOST_NAMES and (spec := _real_spec(name, path)):
            spec.loader = _WithOldNames(spec.loader)  # type: ignore[assignment]
            return spec
        return None


class _Alias:
    """Both names lead to one module, so that its state, and a test's patches, are shared."""

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(MOVED[module.__name__])


class _WithOldNames:
    """Makes the module, and leaves it to the real loader to run."""

    def __init__(self, loader: Any) -> None:
        self.loader = loader
        self.exec_module: Callable[[ModuleType], None] = loader.exec_module

    def create_module(self, spec: ModuleSpec) -> ModuleType:
        spec.loader, module = self.loader, ModuleType(spec.name)
        vars(module)["__getattr__"] = partial(attribute, spec.name)
        return module


class _Globals(_AppCtxGlobals):
    def __getattr__(self, name: str) -> Any:
        if name not in self:
            raise AttributeError(name)
        return self.get(name)

    def __contains__(self, name: str) -> bool:
        return name in vars(self) or self.get(name) is not None

    def get(self, name: str, default: Any = None) -> Any:
        if name in CALLER and name not in vars(self):
            value = getattr(vars(self).get("caller"), name, None)
            return default if value is None else value
        return vars(self).get(name, default)


def _real_spec(name: str, path: Sequence[str] | None) -> ModuleSpec | None:
    others = (finder for finder in sys.meta_path if not isinstance(finder, _Finder))
    specs = (finder.find_spec(name, path) for finder in others)
    return next((spec for spec in specs if spec and spec.origin), None)  # not a left-over folder


def _is_file(name: str) -> bool:
    parent = name.rpartition(".")[0]
    return parent not in MOVED and bool(_real_spec(name, sys.modules[parent].__path__))


sys.meta_path.insert(0, _Finder())
