"""Gives each route and method its verdict."""

from collections.abc import Iterator

from app.commands.tenancy.report import Result, Verdict
from app.commands.tenancy.trials import Trial
from app.commands.tenancy.world import World
from app.tenancy.access import PREFIX, SLUG_ARGUMENT, access_of, is_static

LEAK_FIX = (
    "Find what the view reaches outside its scope: across_organizations(), an organization_scope() "
    "for an id from the request, a global table such as users, or a cache. If it is meant to, as a "
    'public link is, mark it @unchecked("why").'
)
REACH_FIX = (
    'Give it values that it accepts with @checked_with(name="value"), or rows with '
    '@samples.adjust(Model), or exempt it with @unchecked("why"): see docs/tenancy-check.md.'
)


def check(world: World) -> Iterator[Result]:
    for rule in sorted(world.app.url_map.iter_rules(), key=lambda rule: rule.rule):
        if is_static(world.app, rule) or access_of(world.app, rule).who == "operator":
            continue
        trial, path = Trial(world, rule), rule.rule.replace(PREFIX, "/organizations/<slug>")
        exemption = vars(world.app.view_functions[rule.endpoint]).get("unchecked")
        # GET comes first, to show the form that the other methods take.
        for method in sorted(set(rule.methods or ()) - {"HEAD", "OPTIONS"}, key="GET".__ne__):
            subject = f"{method} {path} ({rule.endpoint})"
            if exemption:
                yield Result("Routes", subject, Verdict.EXEMPT, exemption)
                continue
            leak, doubt = trial.run(method)
            if leak:
                yield Result("Routes", subject, Verdict.FAILED, leak, LEAK_FIX)
            elif SLUG_ARGUMENT not in rule.arguments:
                continue  # tried in passing: only a leak is news
            elif doubt:
                problem = f"The call with an owner's own ids proves nothing. {doubt}"
                yield Result("Routes", subject, Verdict.NOT_CHECKED, problem, REACH_FIX)
            else:
                yield Result("Routes", subject, Verdict.PASSED)
