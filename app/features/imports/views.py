"""An import's pages: the upload below each list, and then columns, preview, progress and result."""

from io import BytesIO
from typing import Any
from uuid import UUID

from flask import abort, flash, g, make_response, redirect, render_template, request, url_for
from flask.typing import ResponseReturnValue

from app.adapters import sheets
from app.domain import outbox, resources
from app.domain.errors import Refusal
from app.domain.paging import page_of
from app.domain.resources import Resource
from app.features.imports import forms, reading
from app.features.imports.models import Import
from app.features.imports.services import drafts, finding, left_over, runs, storing, undoing
from app.i18n import _, translate
from app.models import db, now
from app.tenancy import any_member, checked_with, current_actor, organization_blueprint, serves_file
from app.web import downloads
from app.web.forms import Form, page_number
from app.web.resources import ResourceList, list_route, list_url, may_use, title_of
from app.web.security import accepts_uploads
from app.web.slots import add_to_slot

bp = organization_blueprint("imports", __name__, "/imports")
add_to_slot(bp, "list.actions", "imports/button.html")


@list_route("/import", "import_rows", like="new", methods=["GET", "POST"])
@accepts_uploads(sheets.MAX_MB + 1, as_text_too=True)
@checked_with(file=b"One,Two\nsample,1\n", cells="")
def upload(rows: ResourceList) -> ResponseReturnValue:
    form = forms.UploadForm()
    if form.submitted():
        with form.showing_refusals():
            filename, file = _sent_in(form)
            job = drafts.upload(current_actor(), rows.resource, rows.parent_id, filename, file)
            return redirect(url_for("imports.columns", import_id=job.id))
    return render_template(
        "imports/upload.html",
        rows=rows,
        form=form,
        sheets=sheets,
        labels=reading.targets_of(rows.resource).values(),
        earlier=finding.latest(current_actor(), rows.resource, rows.parent_id),
    )


@bp.get("/<uuid:import_id>")
@any_member
def show(import_id: UUID) -> ResponseReturnValue:
    job, resource = _find(import_id)
    if job.status == "draft":
        return redirect(url_for(".columns", import_id=job.id))
    if job.is_at_work:
        trouble = outbox.troubles([job.topic]).get(job.topic)
        return _page("progress", job, resource, trouble=trouble)
    if job.status == "checked":
        return _preview_page(job, resource)
    return _result_page(job, resource)


@bp.route("/<uuid:import_id>/columns", methods=["GET", "POST"])
@any_member
@checked_with()
def columns(import_id: UUID) -> ResponseReturnValue:
    job, resource = _find_unstarted(import_id)
    form = forms.columns_form(job, resource)
    if form.submitted():
        with form.showing_refusals():
            key = form.text_of("key")
            problems = drafts.choose(current_actor(), job, form.targets(), key, form.answers())
            if job.status != "draft" or job.stopped_because:
                return redirect(url_for(".show", import_id=job.id))
            form = forms.columns_form(job, resource, formdata=None)  # it may have new questions
            form.form_errors = problems
            for question in form.questions():
                question.errors = [] if question.data else [_("Choose one.")]
    return _columns_page(job, resource, form, forms.reading_form(job, formdata=None))


@bp.post("/<uuid:import_id>/read-again")
@any_member
@checked_with(encoding="", separator="")
def read_again(import_id: UUID) -> ResponseReturnValue:
    job, resource = _find_unstarted(import_id)
    form = forms.reading_form(job)
    if form.submitted():
        with form.showing_refusals():
            source = storing.Source(
                sheet=form.text_of("sheet"),
                encoding=form.text_of("encoding"),
                separator=form.text_of("separator"),
            )
            drafts.read_again(current_actor(), job, source, form.heading_row.data)
            return redirect(url_for(".columns", import_id=job.id))
    return _columns_page(job, resource, forms.columns_form(job, resource, formdata=None), form)


@bp.post("/<uuid:import_id>/discard")
@any_member
@checked_with()
def discard(import_id: UUID) -> ResponseReturnValue:
    job, resource = _find_unstarted(import_id)
    drafts.discard(current_actor(), job)
    flash(_("The import has been discarded."), "success")
    return redirect(list_url(resource, parent_id=job.parent_id))


@bp.post("/<uuid:import_id>/start")
@any_member
@checked_with(run=1)
def start(import_id: UUID) -> ResponseReturnValue:
    job, _resource = _find_unstarted(import_id)
    runs.start(current_actor(), job, request.form.get("run", 0, type=int))
    return redirect(url_for(".show", import_id=job.id))


@bp.post("/<uuid:import_id>/stop")
@any_member
@checked_with()
def stop(import_id: UUID) -> ResponseReturnValue:
    job, resource = _find(import_id)
    if job.worked_for["id"] != str(current_actor().id) and not may_use(resource, "delete"):
        abort(403)
    runs.stop(current_actor(), job)
    return redirect(url_for(".show", import_id=job.id))


@bp.route("/<uuid:import_id>/undo", methods=["GET", "POST"])
@any_member
@checked_with()
def undo(import_id: UUID) -> ResponseReturnValue:
    job, resource = _find(import_id)
    if not undoing.may_undo(job):
        abort(403)
    form = Form()
    if form.submitted():
        with form.showing_refusals():
            runs.undo(current_actor(), job)
            return redirect(url_for(".show", import_id=job.id))
    return _page("undo", job, resource, form=form)


@bp.get("/<uuid:import_id>/refused.<any(xlsx, csv):kind>")
@any_member
@serves_file
def refused(import_id: UUID, kind: str) -> ResponseReturnValue:
    """Only its maker gets the file's cells, since they may hold more than was imported."""
    job, _resource = _find(import_id)
    if job.maker_id != current_actor().id:
        abort(403)
    if job.status == "draft":
        abort(404)
    respond = downloads.xlsx_file if kind == "xlsx" else downloads.csv_file
    name = translate(_("Refused rows"))
    return respond(f"{name}.{kind}", left_over.sheet_of(job))


def _sent_in(form: forms.UploadForm) -> tuple[str, Any]:
    """Return the name and the contents of the file, or no name and the pasted cells."""
    pasted = form.text_of("cells")
    file = form.file.data
    if file and pasted.strip():
        raise Refusal(_("Choose a file or paste cells, but not both."), "cells")
    if file:
        return file.filename, file.stream
    if pasted.strip():
        return "", BytesIO(pasted.encode("utf-8-sig"))
    raise Refusal(_("Choose a file, or paste cells."), "file")


def _find(import_id: UUID) -> tuple[Import, Resource]:
    """Return an import that the reader may see, into a list that they may open."""
    job = finding.find(current_actor(), import_id)
    resource = resources.named(job.resource_name)
    if resource is None:
        abort(make_response(render_template("imports/without_list.html")))
    if not may_use(resource):
        abort(404)
    g.present_blueprint = resource.name
    return job, resource


def _find_unstarted(import_id: UUID) -> tuple[Import, Resource]:
    """Such an import is the reader's own. After Back or a second press, lead to its progress."""
    job, resource = _find(import_id)
    if job.is_started:
        abort(redirect(url_for(".show", import_id=job.id)))
    if not may_use(resource, "new"):
        abort(403)
    return job, resource


def _columns_page(
    job: Import, resource: Resource, form: forms.ColumnsForm, reading_form: forms.ReadingForm
) -> str:
    plan = reading.Plan(**job.plan)
    known = reading.targets_of(resource)  # a field may have been dropped since the upload
    plan.targets = [target if target in known else "" for target in plan.targets]
    notes = [reading.note_on(resource, plan, column) for column in range(len(plan.targets))]
    return _page("columns", job, resource, form=form, reading_form=reading_form, notes=notes)


def _preview_page(job: Import, resource: Resource) -> str:
    plan = reading.Plan(**job.plan)
    filled = [column for column, cells in enumerate(job.source["examples"]) if cells]
    return _page(
        "preview",
        job,
        resource,
        refused=page_of(finding.refused_rows(job), page_number()),
        previewed=db.session.scalars(finding.previewed_rows(job)).all(),
        labels=reading.targets_of(resource),
        left_out=[plan.title_of(column) for column in filled if not plan.targets[column]],
    )


def _result_page(job: Import, resource: Resource) -> str:
    is_own = job.maker_id == current_actor().id
    kept = page_of(finding.kept_rows(job), page_number()) if job.status == "undone" else None
    kept_ids = [record.row_id for record in kept.items] if kept else []
    kept_rows = db.session.scalars(resource.query().where(resource.model.id.in_(kept_ids)))
    return _page(
        "result",
        job,
        resource,
        refused=page_of(finding.refused_rows(job), page_number()) if is_own else None,
        kept=kept,
        kept_rows={row.id: row for row in kept_rows.unique()},
        has_file=now() < job.created_at + storing.KEPT_FOR,
        is_undoable=runs.is_undoable(job),
        may_undo=undoing.may_undo(job),
    )


def _page(name: str, job: Import, resource: Resource, **variables: object) -> str:
    return render_template(
        f"imports/{name}.html",
        job=job,
        plan=reading.Plan(**job.plan),
        source=storing.Source(**job.source),
        list_title=title_of(resource),
        list_url=list_url(resource, parent_id=job.parent_id),
        upload_url=list_url(resource, "import_rows", job.parent_id),
        **variables,
    )
