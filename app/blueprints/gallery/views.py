"""The gallery's pages, and its files, which are served through the gate like any page."""

from datetime import timedelta
from typing import Literal
from uuid import UUID

from flask import Blueprint, abort, flash, redirect, render_template, request, url_for
from flask.typing import ResponseReturnValue
from sqlalchemy import select
from werkzeug.datastructures import FileStorage
from wtforms import SelectChoice, SelectField, StringField

from app.blueprints.gallery import services
from app.blueprints.gallery.models import Image
from app.domain import mail
from app.domain.errors import Refusal
from app.domain.paging import count_up_to
from app.i18n import _, joined, ngettext, number, translate
from app.tenancy import (
    any_member,
    any_visitor,
    checked_with,
    current_actor,
    current_organization,
    find_or_404,
    organization_blueprint,
    requires,
    serves_file,
)
from app.web.downloads import private_file
from app.web.forms import Form, argument, done, rule
from app.web.navigation import Panel, Stat, Step, add_section, dashboard_panel
from app.web.security import accepts_uploads

bp = organization_blueprint("gallery", __name__, "/gallery")
add_section(bp, _("Gallery"), "images", position=60)  # a sample, so your own come before it

static_files = Blueprint(
    "gallery_files", __name__, static_folder="static", static_url_path="/static/gallery"
)

# These two limit one request. With JavaScript, each file is sent in a request of its own.
MAX_FILES = 50
MAX_REQUEST_MB = 500
MAX_COUNTED = 1000  # the dashboard stops counting here, so that it stays quick
LIFETIMES = {"1": _("In a day"), "7": _("In 7 days"), "30": _("In 30 days"), "0": _("Never")}

Variant = services.Variant | Literal["download"]


class RenameForm(Form):
    name = StringField(_("Name"), [rule(services.clean_image_name, required=True)])


class ShareForm(Form):
    days = SelectField(
        _("A new link expires"),
        choices=[SelectChoice(days, label) for days, label in LIFETIMES.items()],
        default=30,
        coerce=int,
    )


@dashboard_panel(bp)
def panel() -> Panel:
    url = url_for("gallery.index")
    count = count_up_to(select(Image), MAX_COUNTED + 1)
    shown = joined("", [number(MAX_COUNTED), "+"]) if count > MAX_COUNTED else number(count)
    may_upload = current_actor().can("gallery:create")
    return Panel(
        stats=[Stat(_("Images"), shown, "images", url)],
        steps=[Step(_("Upload your first image"), url, done=count > 0)] if may_upload else [],
        template="gallery/panel.html",
        data=services.browse(per_page=6).items,
    )


@bp.get("")
@any_member
def index() -> ResponseReturnValue:
    return _gallery_page()


@bp.post("")
@requires("gallery:create")
@accepts_uploads(MAX_REQUEST_MB)
@checked_with(images=services.ONE_PIXEL)
def upload() -> ResponseReturnValue:
    # A browser sends one file with no name if none was chosen.
    chosen = [sent for sent in request.files.getlist("images") if sent.filename]
    uploaded, problems = _upload_each(chosen)
    if request.accept_mimetypes.best == "application/json":  # upload.js asks for this
        return {"uploaded": uploaded, "problems": [translate(each) for each in problems]}
    if uploaded:
        flash(ngettext("Uploaded %(num)s image.", "Uploaded %(num)s images.", uploaded), "success")
    return _gallery_page(problems) if problems else redirect(url_for(".index"))


@bp.get("/<uuid:image_id>")
@any_member
def show(image_id: UUID) -> ResponseReturnValue:
    return _image_page(find_or_404(Image, image_id))


@bp.get("/<uuid:image_id>/<any(original, preview, thumbnail, download):variant>")
@any_member
@serves_file
def file(image_id: UUID, variant: Variant) -> ResponseReturnValue:
    return _image_file(find_or_404(Image, image_id), variant)


@bp.post("/<uuid:image_id>/rename")
@requires("gallery:manage", "gallery:moderate")
def rename(image_id: UUID) -> ResponseReturnValue:
    image = find_or_404(Image, image_id)
    services.require_change(current_actor(), image)
    form = RenameForm()
    if form.submitted():
        services.rename(current_actor(), image, form.text_of("name"))
        flash(_("The image has been renamed."), "success")
        return redirect(url_for(".show", image_id=image.id))
    return _image_page(image, form=form)


@bp.route("/<uuid:image_id>/delete", methods=["GET", "POST"])
@requires("gallery:manage", "gallery:moderate")
def delete(image_id: UUID) -> ResponseReturnValue:
    image = find_or_404(Image, image_id)
    services.require_change(current_actor(), image)
    form = Form()
    if form.submitted():
        services.delete(current_actor(), image)
        return done(_("%(name)s has been deleted.", name=image.name))
    return render_template("gallery/delete.html", image=image, form=form)


@bp.post("/<uuid:image_id>/share")
@requires("gallery:manage", "gallery:moderate")
def share(image_id: UUID) -> ResponseReturnValue:
    image = find_or_404(Image, image_id)
    services.require_change(current_actor(), image)
    form = ShareForm()
    if form.submitted():
        with form.showing_refusals():
            lifetime = timedelta(days=form.days.data) if form.days.data else None
            token = services.share(current_actor(), image, lifetime)
            # The link is on the main host, where it outlasts a change of slug or hostname.
            slug = current_organization().slug
            url = mail.link("gallery.shared", organization_slug=slug, token=token)
            return render_template("gallery/link.html", image=image, url=url)
    return _image_page(image, share_form=form)


@bp.post("/<uuid:image_id>/unshare")
@requires("gallery:manage", "gallery:moderate")
def unshare(image_id: UUID) -> ResponseReturnValue:
    services.stop_sharing(current_actor(), find_or_404(Image, image_id))
    flash(_("The image is no longer shared. Its links have stopped working."), "success")
    return redirect(url_for(".show", image_id=image_id))


@bp.get("/shared")
@any_visitor
def shared() -> ResponseReturnValue:
    token = argument("token")
    image = services.LINKS.find_or_404(token)
    return render_template("gallery/shared.html", image=image, token=token)


@bp.get("/shared/<any(original, preview, download):variant>")
@any_visitor
def shared_file(variant: Variant) -> ResponseReturnValue:
    return _image_file(services.LINKS.find_or_404(argument("token")), variant)


def _upload_each(uploads: list[FileStorage]) -> tuple[int, list[str]]:
    """Return how many files were stored, and why others were not. A bad one costs no other."""
    uploaded = 0
    problems = []
    for sent in uploads[:MAX_FILES]:
        try:
            services.upload(current_actor(), sent.filename or "", sent.stream, once=True)
            uploaded += 1
        except services.AlreadyUploaded:  # its answer was lost, or the page has been reloaded
            uploaded += 1
        except Refusal as refusal:
            problems.append(refusal.message)
    if len(uploads) > MAX_FILES:
        problems.append(
            _(
                "The limit is %(limit)s files at once. Send the rest again, from %(name)s.",
                limit=MAX_FILES,
                name=uploads[MAX_FILES].filename,
            )
        )
    if not uploads:
        problems.append(_("Choose at least one image."))
    return uploaded, problems


def _gallery_page(problems: list[str] | None = None) -> str:
    images = services.browse(argument("before"), argument("after"))
    return render_template(
        "gallery/index.html", images=images, problems=problems or [], max_mb=services.MAX_FILE_MB
    )


def _image_page(image: Image, form: Form | None = None, share_form: Form | None = None) -> str:
    """Draw an image's page. Pass whichever form was posted, so that its errors are shown."""
    return render_template(
        "gallery/show.html",
        image=image,
        may_change=services.may_change(current_actor(), image),
        links=services.LINKS.live(image),
        # With None for its data, a form ignores what was posted for the other one.
        form=form or RenameForm(None, obj=image),
        share_form=share_form or ShareForm(None),
    )


def _image_file(image: Image, variant: Variant) -> ResponseReturnValue:
    stored = "original" if variant == "download" else variant
    try:
        return private_file(
            lambda: services.read(image, stored),
            mimetype=f"image/{image.format}" if stored == "original" else "image/webp",
            etag=f"{image.id}-{stored}",
            save_as=services.filename_of(image) if variant == "download" else None,
        )
    except FileNotFoundError:
        abort(404)
