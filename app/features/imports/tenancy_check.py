"""Makes the sample import of tests and of `flask tenancy check` one that can really be run."""

from dataclasses import asdict
from datetime import timedelta
from io import BytesIO

from app.adapters import sheets
from app.domain import resources, samples
from app.features.imports import reading
from app.features.imports.models import Import, ImportRow
from app.features.imports.services import later_changes, storing
from app.i18n import ENGLISH
from app.models import fields, now, references


@samples.adjust(Import)
def _give_it_a_file(values: samples.Values, source: samples.Samples) -> None:
    """The file has one row of texts, for the list that is likeliest to accept that."""
    maker_id = source.rows["users"]["id"]
    resource = _easiest_resource()
    texts = [field.name for field in _required(resource)] or ["name"]
    rows = [sheets.Row(1, [*texts]), sheets.Row(2, [source.text() for _name in texts])]
    lines = [",".join(map(str, row.cells)) for row in rows]
    storing.save_original(values["id"], BytesIO("\n".join(lines).encode()))
    stored = storing.Source(
        all_rows=storing.save_rows(values["id"], rows)[0],
        data_rows=storing.save_rows(values["id"], rows[1:])[0],
        examples=[[str(cell)] for cell in rows[1].cells],
    )
    plan = reading.Plan(
        heading_row=1, headings=texts, targets=texts, key="", is_csv=True, formats={}
    )
    values.update(
        resource_name=resource.name if resource else "",
        parent_id=None,
        maker_id=maker_id,
        expires_at=now() + timedelta(days=1),
        source=asdict(stored),
        plan=asdict(plan),
        questions=[],
        worked_for={
            "kind": "user",
            "id": str(maker_id),
            "name": values["maker_name"],
            "email": None,
            "ip_address": None,
            "language": ENGLISH,
            "zone": "UTC",
        },
        stopped_because=None,
        status="checked",
        total=1,
        created=1,
    )


@samples.adjust(ImportRow)
def _give_it_a_row(values: samples.Values, source: samples.Samples) -> None:
    """The first stands for a row that can be undone, and the second for one that was refused."""
    problem = [0, source.text(), source.text()]
    values.update(run=1, position=0, problems=[problem], shown=[[0, source.text()]])
    resource = _easiest_resource()
    if resource and values["outcome"] == "created":
        row_id = source.row(references.table_of(resource.model))["id"]
        values["row_id"] = row_id
        values["fingerprint"] = later_changes.fingerprints(resource.model, [row_id])[row_id]
    else:
        values["outcome"] = "refused"


def _easiest_resource() -> resources.Resource | None:
    return min(resources.every(), key=_difficulty, default=None)


def _required(resource: resources.Resource | None) -> list[fields.Field]:
    writable = resource.writable if resource else []
    return [field for field in writable if field.required and field.default is None]


def _difficulty(resource: resources.Resource) -> tuple[bool, int]:
    not_texts = [field for field in _required(resource) if field.kind not in ("string", "text")]
    return resource.parent is not None, len(not_texts)
