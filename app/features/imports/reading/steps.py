"""Finds the steps that lead a row to the state in its cell."""

from app.domain.locked_rows import in_a_sentence
from app.domain.resources import Resource
from app.i18n import _
from app.models import TenantModel, fields
from app.web.resources import may_use


def steps_to(resource: Resource, name: str, row: TenantModel | None, target: str) -> list[str]:
    """Return the states on the shortest way there, or raise a ValueError if there is no way."""
    workflow = fields.workflows(resource.model)[name]
    start = getattr(row, name) if row else workflow.initial
    ways: dict[str, list[str]] = {start: []}
    reached = [start]
    for state in reached:  # the list grows as we go
        for following in workflow.targets_of(state):
            if following not in ways and resource.step_to(following):
                ways[following] = [*ways[state], following]
                reached.append(following)
    if target not in ways:
        raise ValueError(
            _(
                "It cannot be marked as %(target)s while it is marked as %(state)s.",
                target=in_a_sentence(target),
                state=in_a_sentence(start),
            )
        )
    for state in ways[target]:
        if not may_use(resource, f"mark_{state}"):
            raise ValueError(_("You may not mark it as %(state)s.", state=in_a_sentence(state)))
    return ways[target]
