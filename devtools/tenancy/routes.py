"""Gives each route and method its verdict, and each tool that calls one."""

from collections import Counter

from werkzeug.routing import Rule

from app.tenancy.access import PREFIX, is_static
from devtools.tenancy import pages, report, source
from devtools.tenancy.hidden import routes as hidden_routes
from devtools.tenancy.hidden.planting import Reader
from devtools.tenancy.pages import KnownForms
from devtools.tenancy.report import Kind, Result, Verdict
from devtools.tenancy.route_check import RouteCheck
from devtools.tenancy.scenario import Scenario
from devtools.tenancy.selection import Selection
from devtools.tenancy.tools import tools_of
from devtools.tenancy.urls import blueprint_of

NOT_REACHED_FIX = (
    'Give it values that it accepts with @checked_with(name="value"), or rows with '
    '@samples.adjust(Model), or exempt it with @unchecked("why"): see docs/tenancy-check.md.'
)
LEFT_BEHIND_FIX = (
    "Another request has left it in a variable of a module or a class, in app.config, in a file or "
    "in the session cookie, all of which organizations share. Keep it in a tenant table, or put "
    "the organization's id in its key."
)


def check(scenario: Scenario, readers: list[Reader], selection: Selection) -> list[Result]:
    forms = KnownForms(scenario)
    checks = []
    for rule in _share_of_rules(scenario, selection):
        is_selected = selection.includes(_path_of(rule), rule.endpoint)
        if is_selected:
            checks.append(RouteCheck(scenario, rule, forms))
        for tool in tools_of(scenario.app, rule):
            if is_selected or selection.includes(tool.name):
                checks.append(RouteCheck(scenario, rule, forms, tool))

    # The pages come first, since they show the forms that the other methods take.
    report.announce(f"the pages{selection.label}")
    page_results = {}
    for route in checks:
        if "GET" in route.methods:
            page_results[route] = _judge(route, "GET")

    report.announce(f"the routes that write{selection.label}")
    write_results = {}
    for route in checks:
        for method in sorted(route.methods - {"GET"}):
            write_results[route, method] = _judge(route, method)

    report.announce(f"what one request leaves for another{selection.label}")
    _use_everything_as_them(scenario, checks, forms)
    for route, result in page_results.items():
        if result.verdict != Verdict.FAILED:
            leak = route.reopen_pages()
            if leak:
                page_results[route] = report.failed(
                    result.kind, result.subject, leak, LEFT_BEHIND_FIX
                )

    report.announce(f"the routes as a member and as a guest{selection.label}")
    results = {(route, "GET"): result for route, result in page_results.items()} | write_results
    for place, leak in hidden_routes.check(scenario, readers, checks).items():
        if results[place].verdict != Verdict.FAILED:
            results[place] = report.failed(results[place].kind, results[place].subject, leak)
    return list(results.values())


def _share_of_rules(scenario: Scenario, selection: Selection) -> list[Rule]:
    """A process gets whole blueprints, so that one view meets what another has left in a cache."""
    rules = sorted(scenario.app.url_map.iter_rules(), key=lambda rule: rule.rule)
    sizes = Counter(blueprint_of(rule) for rule in rules)
    blueprints = selection.share_of([name for name, _ in sizes.most_common()])
    return [
        rule
        for rule in rules
        if blueprint_of(rule) in blueprints and not is_static(scenario.app, rule)
    ]


def _use_everything_as_them(
    scenario: Scenario, checks: list[RouteCheck], forms: KnownForms
) -> None:
    if any(route.page_requests for route in checks):
        # What a page shows may have been left by one that is not among those being checked.
        for rule in pages.organization_pages(scenario):
            RouteCheck(scenario, rule, forms).browse_as_them()
    for route in checks:
        route.write_as_them()


def _judge(route: RouteCheck, method: str) -> Result:
    client = route.client
    kind: Kind = "Routes"
    subject = f"{method} {_path_of(route.rule)} ({route.rule.endpoint})"
    if client.tool:
        kind = "Tools"
        subject = f"the tool {client.tool.name}"
    if reason := getattr(client.view, "unchecked", None):
        return Result(kind, subject, Verdict.EXEMPT, reason)

    failure = route.run(method)
    if client.leak:
        return report.failed(kind, subject, client.leak)
    if client.is_outside_organizations and not client.touched_tenant_data:
        only_shows_a_form = method == "GET" and "POST" in route.methods
        if only_shows_a_form or not source.enters_a_scope(client.view):
            return Result(kind, subject, Verdict.NO_TENANT_DATA)
        failure = f"Its code enters a scope, and no call got that far. {failure}".strip()
    if failure:
        problem = f"The call with an organization's own ids proves nothing. {failure}"
        return Result(kind, subject, Verdict.NOT_CHECKED, problem, NOT_REACHED_FIX)
    return Result(kind, subject, Verdict.PASSED)


def _path_of(rule: Rule) -> str:
    return rule.rule.replace(PREFIX, "/organizations/<slug>")
