"""The operations that the tests call as tools."""

from uuid import UUID

from flask import Response

from app.tenancy import any_caller, any_member, current_actor, find_or_404, requires
from app.web.api import (
    Changes,
    Filters,
    Input,
    Listing,
    Output,
    Query,
    Search,
    api_blueprint,
    operation,
    with_fields,
)
from tests.visibility import firm
from tests.visibility.firm import FirmProject

projects = api_blueprint("firm_projects", __name__, "/firm-projects")
odd = api_blueprint("odd", __name__, "/odd")
outside = api_blueprint("odd_outside", __name__, "/odd", inside=False)
memos = api_blueprint("firm_memos", __name__, "/firm-memos")
BLUEPRINTS = [projects, odd, outside, memos]
services = firm.projects.services


@with_fields(FirmProject, ["name", "client", "budget"])
class FirmProjectIn(Input):
    pass


@with_fields(FirmProject, ["name", "client", "status", "author"])
class FirmProjectOut(Output):
    id: UUID


@with_fields(FirmProject, ["status", "is_open"])
class FirmProjectQuery(Search, Filters):
    pass


@projects.get("")
@requires("firm_projects:view")
@operation()
def index(query: FirmProjectQuery) -> Listing[FirmProjectOut]:
    """List the projects."""
    return Listing[FirmProjectOut].page(services.search(query.q), query)


@projects.post("")
@requires("shop:create")
@operation(201)
def create(body: FirmProjectIn) -> FirmProjectOut:
    """Create a project."""
    return FirmProjectOut.of(services.create(current_actor(), vars(body)))


@projects.patch("/<uuid:project_id>")
@requires("shop:edit")
@operation()
def edit(project_id: UUID, body: Changes[FirmProjectIn]) -> FirmProjectOut:
    """Change a project."""
    project = find_or_404(FirmProject, project_id)
    services.edit(current_actor(), project, body)
    return FirmProjectOut.of(project)


@projects.post("/<uuid:project_id>/mark-done")
@requires("shop:edit")
@operation()
def mark_done(project_id: UUID) -> FirmProjectOut:
    """Mark a project as done."""
    project = find_or_404(FirmProject, project_id)
    services.mark_done(current_actor(), project)
    return FirmProjectOut.of(project)


@projects.delete("/<uuid:project_id>")
@requires("shop:delete")
@operation()
def delete(project_id: UUID) -> None:
    """Delete a project."""
    services.delete(current_actor(), find_or_404(FirmProject, project_id))


class Size(Query):
    limit: int


class WordsIn(Input):
    word: str


class WordsOut(Output):
    words: str


@odd.route("/large", methods=["GET", "POST"])
@any_member
@operation()
def large(query: Size) -> WordsOut:
    return WordsOut(words="x" * query.limit)


@odd.get("/file")
@any_member
@operation()
def file(query: Size) -> Response:
    return Response(b"x" * query.limit, mimetype="application/pdf")


@odd.post("/say/<word>")
@any_member
@operation()
def say(word: str, body: WordsIn) -> WordsOut:
    return WordsOut(words=f"{word} {body.word}")


@odd.post("/say/secret")
@any_member
@operation(tool=False)
def withheld(body: WordsIn) -> WordsOut:
    return WordsOut(words="secret")


@odd.get("/roles")
@requires("roles:manage")
@operation(tool=True)
def offered() -> WordsOut:
    return WordsOut(words="offered")


@memos.get("", endpoint="index")
@any_member
@operation(tool=False)
def list_memos() -> WordsOut:
    return WordsOut(words="not for assistants")


@outside.get("")
@any_caller
@operation()
def everywhere() -> WordsOut:
    return WordsOut(words="of all their organizations")
