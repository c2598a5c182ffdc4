"""Corrects the sample rows that tests and `flask tenancy check` make for this table."""

from app.domain import resources, samples
from app.features.saved_views.models import SavedView


@samples.adjust(SavedView)
def _belong_to_the_caller(values: samples.Values, source: samples.Samples) -> None:
    """It is of a real list if there is one, so that the list's page shows it."""
    names = [resource.name for resource in resources.every()]
    values["resource"] = names[0] if names else values["resource"]
    values["arguments"] = {"q": [source.text()]}
    values["maker_id"] = source.rows["users"]["id"]
