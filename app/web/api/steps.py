"""Tells a client that has sent a state which endpoint to call instead."""

from app.models import fields


def advice(model: type, name: str, sent: object) -> str | None:
    """Return the error for a value in a body, or None if its name is not that of a state field."""
    workflow = fields.workflows(model).get(name)
    if workflow is None:
        return None
    targets = []
    for reached in workflow.steps.values():
        targets += [each for each in reached if each not in targets]
    if sent in targets:
        targets = [str(sent)]
    paths = " or ".join(f"/mark-{target.replace('_', '-')}" for target in targets)
    return f"Only a step changes this. Leave it out, and POST to the row's own URL with {paths}."
