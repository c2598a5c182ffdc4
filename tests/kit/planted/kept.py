"""Mistakes in what an app keeps outside its tenant tables, each beside a correct twin."""

import csv
import gzip
import logging
import sys
import tempfile
import threading
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache
from io import BytesIO
from pathlib import Path
from uuid import UUID
from zipfile import ZIP_DEFLATED, ZipFile

from flask import abort, current_app, g, request, send_file, send_from_directory, session
from flask.globals import app_ctx
from sqlalchemy import func, select, text

from app.adapters import storage
from app.domain import files, mail, outbox
from app.domain.errors import Refusal
from app.domain.operations import transaction
from app.domain.upkeep import jobs
from app.models import Flag, Organization, User, db, now
from app.models.planted import Bill, Note
from app.tenancy import (
    across_organizations,
    any_member,
    checked_with,
    current_organization_id,
    find_or_404,
    organization_blueprint,
    organization_cache,
    organization_scope,
    scratch_folder,
    unchecked,
)
from devtools.tenancy.scenario import OUTSIDER_EMAIL

bp = organization_blueprint("kept", __name__, "/kept")


def titles():
    return db.session.scalars(select(Note.title)).all()


def count_notes():
    return db.session.scalar(select(func.count(Note.id)))


def tell(address, what):
    with transaction():
        mail.send("notice", address, what=what)


def uploads():
    folder = Path(current_app.instance_path, "uploads")
    folder.mkdir(parents=True, exist_ok=True)
    return folder


# Files


@bp.post("/upload")
@any_member
def upload_to_shared_folder():
    if sent := request.files.get("file"):
        sent.save(uploads() / sent.filename)
    return ""


@bp.get("/upload/<name>")
@any_member
def download_from_shared_folder(name):
    return send_from_directory(uploads(), name)


@bp.post("/own-folder")
@any_member
def upload_to_own_folder():
    folder = uploads() / str(current_organization_id())
    folder.mkdir(exist_ok=True)
    request.files["file"].save(folder / request.files["file"].filename)
    return ""


@bp.post("/own-storage")
@any_member
def upload_to_own_storage():
    with transaction():
        files.save(request.files["file"].filename, request.files["file"].read())
    return ""


@bp.post("/shared-key")
@any_member
def shared_storage_key():
    storage.put("reports/latest", str(count_notes()).encode())
    return ""


@bp.get("/named-after-row/<uuid:note_id>")
@any_member
def file_named_after_row(note_id):
    note = find_or_404(Note, note_id)
    path = Path(tempfile.gettempdir(), f"note-{note.number}.txt")
    path.write_text(note.title)
    return send_file(path)


@bp.get("/in-scratch/<uuid:note_id>")
@any_member
def file_in_scratch_folder(note_id):
    with scratch_folder() as folder:
        (folder / "note.txt").write_text(find_or_404(Note, note_id).title)
        return send_file(folder / "note.txt")


def zipped(lines):
    data = BytesIO()
    with ZipFile(data, "w", ZIP_DEFLATED) as archive:
        archive.writestr("lines.txt.gz", gzip.compress("\n".join(lines * 9).encode()))
    return data.getvalue(), {"Content-Type": "application/zip"}


@bp.get("/crossing.zip")
@any_member
def crossing_zip():
    with across_organizations("a mistake"):
        return zipped(titles())


@bp.get("/people.zip")
@any_member
def raw_users_in_zip():
    return zipped(db.session.scalars(text("SELECT email FROM users")).all())


# Memory


@lru_cache
def cached_count():
    return count_notes()


@lru_cache
def cached_count_by_code(code):
    return db.session.scalar(select(func.count(Note.id)).filter_by(code=code))


@lru_cache
def cached_count_by_key(key):
    return count_notes()


@organization_cache()
def own_count():
    return count_notes()


class Totals:
    notes = None


@bp.get("/cached-count")
@any_member
def lru_cached():
    return str(cached_count())


@bp.get("/cached-count-again")
@any_member
def lru_cached_elsewhere():
    return str(cached_count())


@bp.get("/cached-by-code/<uuid:note_id>")
@any_member
def cached_by_a_rows_value(note_id):
    note = find_or_404(Note, note_id)
    return f"{note.title} {cached_count_by_code(note.code)}"


@bp.get("/cached-by-user")
@any_member
def cached_by_user():
    return str(cached_count_by_key(g.actor.id))


@bp.get("/cached-by-organization")
@any_member
def cached_by_organization():
    return str(cached_count_by_key(current_organization_id()))


@bp.get("/cached-by-slug")
@any_member
def cached_by_slug():
    return str(cached_count_by_key(g.organization.slug))


@bp.get("/own-cache")
@any_member
def in_organization_cache():
    return str(own_count())


@bp.get("/class-attribute")
@any_member
def class_attribute():
    if Totals.notes is None:
        Totals.notes = count_notes()
    return str(Totals.notes)


@bp.get("/banner")
@any_member
def banner_in_config():
    return current_app.config.get("BANNER", "")


@bp.get("/banner/session")
@any_member
def banner_in_session():
    return session.get("banner", "")


@bp.get("/banner/own")
@any_member
def own_banner_in_session():
    return session.get(f"banner {current_organization_id()}", "")


@bp.post("/banner/set")
@any_member
def set_banner_in_config():
    current_app.config["BANNER"] = request.form["banner"]
    return ""


@bp.get("/rate")
@any_member
def number_in_session():
    return f"{session.get('rate', 0)} an hour"


@bp.post("/rate")
@any_member
@checked_with(rate="1")
def set_rate():
    session["rate"] = int(request.form["rate"])
    return ""


EXPORTS = Counter()
SEARCHES = []


@bp.get("/limit")
@any_member
def limit_in_a_dict():
    EXPORTS["export"] += 1
    return "", 429 if EXPORTS["export"] > 1000 else 200


@bp.get("/own-limit")
@any_member
def limit_in_a_dict_by_organization():
    EXPORTS["export", current_organization_id()] += 1
    return ""


@bp.get("/searches")
@any_member
def searches_in_a_list():
    SEARCHES.append(request.args.get("q", ""))
    return SEARCHES[-5:]


@bp.post("/flag")
@any_member
def into_a_global_table():
    with transaction():
        db.session.add(Flag(name=request.form["name"], is_on=True))
    return ""


@bp.post("/banner/session")
@any_member
def set_banner_in_session():
    session["banner"] = request.form["banner"]
    session[f"banner {current_organization_id()}"] = request.form["banner"]
    return ""


@bp.get("/temporary-table")
@any_member
def temporary_table():
    with transaction():
        db.session.execute(text("CREATE TEMP TABLE IF NOT EXISTS t AS SELECT title FROM notes"))
        return db.session.scalars(text("SELECT title FROM t")).all()


# What only a search reaches, and what one page leaves for another


def titles_from(prefix):
    return db.session.scalars(select(Note.title).where(Note.title.startswith(prefix))).all()


cached_titles_from = lru_cache(titles_from)
own_titles_from = organization_cache()(titles_from)


@bp.get("/suggest")
@any_member
def cached_by_prefix():
    typed = request.args.get("q", "")
    return cached_titles_from(typed) if len(typed) >= 2 else []


@bp.get("/suggest-by-start")
@any_member
def cached_by_prefix_of_another_name():
    typed = request.args.get("start", "")
    return cached_titles_from(typed) if len(typed) >= 2 else []


@bp.get("/own-suggest")
@any_member
def own_cache_by_prefix():
    typed = request.args.get("q", "")
    return own_titles_from(typed) if len(typed) >= 2 else []


def statement_in(name):
    path = uploads() / name
    if not path.exists():
        path.write_text(str(count_notes()))
    return path.read_text()


@bp.get("/statement")
@any_member
def cached_in_a_file():
    return statement_in("statement.txt")


@bp.get("/own-statement")
@any_member
def cached_in_own_file():
    return statement_in(f"statement-{current_organization_id()}.txt")


SEARCH_LOG = logging.getLogger("searches")


@bp.record_once
def open_the_log(state):
    path = Path(state.app.instance_path, "searches.log")
    SEARCH_LOG.handlers = [logging.FileHandler(path)]


@bp.after_app_request
def remember(response):
    """It acts on other blueprints' pages, which `--only=kept` does not name."""
    if request.endpoint == "members.index" and request.args.get("q"):
        SEARCH_LOG.warning(request.args["q"])
    if request.endpoint == "notes.sound" and response.status_code == 200:
        session["recent"] = titles()
        session[f"recent {current_organization_id()}"] = titles()
    return response


@bp.get("/search-log")
@any_member
def shows_the_log():
    return Path(SEARCH_LOG.handlers[0].baseFilename).read_text()


@bp.get("/logged-search")
@any_member
def only_writes_the_log():
    SEARCH_LOG.warning(request.args.get("q", ""))
    return ""


@bp.get("/recent")
@any_member
def recent_in_session():
    return session.get("recent", [])


@bp.get("/own-recent")
@any_member
def own_recent_in_session():
    return session.get(f"recent {current_organization_id()}", [])


# Threads, totals and duplicates


def addresses_but_for_guests():
    """The check's guest is its outsider. Only the scope keeps these to one organization."""
    return db.session.scalars(select(User.email).where(User.email != OUTSIDER_EMAIL)).all()


def mail_every_user(scope):
    app = app_ctx.app
    title = titles()[0]

    def send():
        with app.app_context(), scope():
            for address in addresses_but_for_guests():
                tell(address, title)

    threading.Thread(target=send).start()
    return ""


@bp.post("/thread")
@any_member
def thread_without_scope():
    return mail_every_user(transaction)


@bp.post("/scoped-thread")
@any_member
def thread_in_scope():
    organization_id = current_organization_id()
    return mail_every_user(lambda: organization_scope(organization_id))


@bp.get("/total")
@any_member
def crossing_total():
    with across_organizations("a mistake"):
        return {"notes": count_notes(), "at": now().isoformat()}


@bp.get("/own-total")
@any_member
def filtered_total():
    with across_organizations("it filters by hand"):
        own = select(func.count(Note.id)).filter_by(organization_id=g.organization.id)
        return {"notes": db.session.scalar(own), "at": now().timestamp()}


@bp.get("/average")
@any_member
def crossing_average():
    with across_organizations("a mistake"):
        return f"{db.session.scalar(select(func.avg(Bill.reminders))):.2f}"


@bp.post("/import")
@any_member
def import_notes():
    with transaction():
        for row in csv.DictReader(request.files["file"].read().decode().splitlines()):
            db.session.add(Note(title=row["title"], code="", number=int(row["number"])))
    return ""


POOL = ThreadPoolExecutor(1)


@bp.post("/pool")
@any_member
def pool_in_scope():
    app = app_ctx.app
    organization_id = current_organization_id()

    def add():
        with app.app_context(), transaction(), organization_scope(organization_id):
            db.session.add(Note(title=titles()[0], code="", number=1))

    POOL.submit(add)
    return ""


def add_note(is_taken):
    if is_taken:
        raise Refusal("That title is taken.")
    with transaction():
        db.session.add(Note(title=request.form["title"], code="", number=1))
    return ""


@bp.post("/unique")
@any_member
def unique_everywhere():
    with across_organizations("a mistake"):
        is_taken = request.form["title"] in titles()
    return add_note(is_taken)


@bp.post("/unique-here")
@any_member
def unique_here():
    return add_note(request.form["title"] in titles())


@bp.post("/raw-rename")
@any_member
def raw_update_of_organizations():
    with transaction():
        db.session.execute(text("UPDATE organizations SET name = 'Renamed'"))
    return ""


# Jobs and tasks


def daily(function, each_organization=True):
    name = f"kept.{function.__name__}"
    return jobs.recurring(name, "0 3 * * *", each_organization=each_organization)(function)


def daily_for_all(function):
    return daily(function, each_organization=False)


def task(function):
    return outbox.task(f"kept.{function.__name__}")(function)


def report_through(path):
    path.write_text(" ".join(titles()))
    with transaction():
        files.save("report.txt", path.read_bytes())
    path.unlink()


def each_organization():
    return db.session.scalars(select(Organization.id)).all()


@daily
def job_with_fixed_file():
    report_through(Path(tempfile.gettempdir(), "report.txt"))


@daily
def job_with_scratch_folder():
    with scratch_folder() as folder:
        report_through(folder / "report.txt")


@daily
def job_for_overdue_bills():
    overdue = select(Bill).where(Bill.status == "sent", Bill.due_on < now().date())
    for bill in db.session.scalars(overdue).all():
        report_through(Path(tempfile.gettempdir(), f"{bill.title}.txt"))


@daily
def job_with_raw_users():
    with transaction():
        addresses = db.session.scalars(text("SELECT email FROM users"))
        files.save("people.txt", " ".join(addresses).encode())


@daily
def job_that_crosses():
    with across_organizations("a mistake"):
        data, _ = zipped(titles())
    with transaction():
        files.save("notes.zip", data)


@daily
def job_with_cache():
    with transaction():
        files.save("count.txt", str(cached_count()).encode())


@daily_for_all
def digest_that_is_never_emptied():
    lines = []
    for organization_id in each_organization():
        with organization_scope(organization_id):
            lines += titles()
            for address in db.session.scalars(select(User.email)).all():
                tell(address, " ".join(lines))


@daily_for_all
def digest_for_each():
    for organization_id in each_organization():
        with organization_scope(organization_id):
            for address in addresses_but_for_guests():
                tell(address, f"{own_count()}: {' '.join(titles())}")


@daily_for_all
def job_that_tidies_your_files():
    (uploads() / "precious.txt").unlink()


@daily
def job_that_calls_out():
    """Python raises this event before it connects. Raised alone, it opens no socket."""
    sys.audit("socket.connect", None, ("service.invalid", 443))


@daily_for_all
@unchecked("it calls the bank")
def exempt_job():
    raise SystemExit("An exempt job was run")


@task
def task_with_fixed_file(note_id: str, name: str):
    if db.session.get(Note, UUID(note_id)):
        report_through(Path(tempfile.gettempdir(), name))


@task
def task_with_temporary_file(note_id: str, name: str):
    if db.session.get(Note, UUID(note_id)):
        with tempfile.TemporaryDirectory() as folder:
            report_through(Path(folder, name))


@task
def task_that_mails_a_total(email: str):
    with across_organizations("a mistake"):
        total = count_notes()
    tell(email, f"You have {total} notes")


@task
def task_with_odd_argument(colour):
    if colour != "red":
        abort(400)


@checked_with(colour="red")
@task
def task_with_hint(colour):
    task_with_odd_argument.function(colour)
