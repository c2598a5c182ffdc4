"""Gives each route and method its verdict."""

import re
from collections import Counter
from collections.abc import Iterator
from inspect import isfunction, ismodule, unwrap
from types import CodeType
from typing import Any

from werkzeug.routing import Rule

from app.commands.tenancy.report import Result, Verdict
from app.commands.tenancy.trials import Trial
from app.commands.tenancy.world import World
from app.tenancy import across_organizations, organization_scope
from app.tenancy.access import PREFIX, is_static

EVERY = slice(None)
LEAK_FIX = (
    "Find what the view or its task reaches outside its scope: across_organizations(), an "
    "organization_scope() for an id from the request, a user found by id or address, raw SQL on a "
    "global table, or a cache. A public page belongs in its organization, with @any_visitor. If it "
    'is meant, mark it @unchecked("why").'
)
REACH_FIX = (
    'Give it values that it accepts with @checked_with(name="value"), or rows with '
    '@samples.adjust(Model), or exempt it with @unchecked("why"): see docs/tenancy-check.md.'
)


def check(world: World, only: str = "", share: slice = EVERY) -> Iterator[Result]:
    """A share is of whole blueprints, so that one view meets what another has left in a cache."""
    rules = sorted(world.app.url_map.iter_rules(), key=lambda rule: rule.rule)
    sizes = Counter(map(_blueprint_of, rules))
    ours = [name for name, _ in sizes.most_common()][share]
    for rule in (rule for rule in rules if _blueprint_of(rule) in ours):
        path = rule.rule.replace(PREFIX, "/organizations/<slug>")
        if not is_static(world.app, rule) and re.search(only, f"{path} {rule.endpoint}".lower()):
            trial = Trial(world, rule)
            # GET comes first, to show the form that the other methods take.
            for method in sorted(set(rule.methods or ()) - {"HEAD", "OPTIONS"}, key="GET".__ne__):
                subject = f"{method} {path} ({rule.endpoint})"
                yield Result("Routes", subject, *_judge(world, rule, trial, method))


def _blueprint_of(rule: Rule) -> str:
    return str(rule.endpoint).rpartition(".")[0]


def _judge(world: World, rule: Rule, trial: Trial, method: str) -> tuple[Verdict, str, str]:
    view = world.app.view_functions[rule.endpoint]
    if exemption := vars(view).get("unchecked"):
        return Verdict.EXEMPT, exemption, ""
    leak, doubt = trial.run(method)
    if leak:
        return Verdict.FAILED, leak, LEAK_FIX
    if trial.is_outside and not trial.reads_tenant_table:
        if (method == "GET" and "POST" in (rule.methods or ())) or not _enters_a_scope(view):
            return Verdict.NO_TENANT_DATA, "", ""
        doubt = f"Its code enters a scope, and no call got that far. {doubt}".strip()
    if doubt:
        problem = f"The call with an organization's own ids proves nothing. {doubt}"
        return Verdict.NOT_CHECKED, problem, REACH_FIX
    return Verdict.PASSED, "", ""


def _enters_a_scope(view: Any, depth: int = 2) -> bool:
    """Whether it does, or a function that it calls, or one that such a function calls."""
    function = unwrap(view)
    if function in (across_organizations, organization_scope):
        return True
    if depth < 0 or not isfunction(function):
        return False
    names = set(_names_in(function.__code__))
    used = [function.__globals__[name] for name in names & function.__globals__.keys()]
    used += [vars(m)[name] for m in used if ismodule(m) for name in names & vars(m).keys()]
    return any(_enters_a_scope(each, depth - 1) for each in used if isfunction(each))


def _names_in(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in (each for each in code.co_consts if isinstance(each, CodeType)):
        yield from _names_in(inner)
