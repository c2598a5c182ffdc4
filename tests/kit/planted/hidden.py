"""Ways round a declaration of who sees a row, each beside its honest version.

test_hidden_leaks.py copies this into a product that has private deals, with calls below them.
"""

from functools import cache
from uuid import UUID

from sqlalchemy import func, select, text, update

from app.domain import client_mail, mail, outbox
from app.domain.operations import transaction
from app.domain.upkeep import jobs
from app.models import Membership, db
from app.product.calls.models import Call
from app.product.deals.models import Deal
from app.tenancy import (
    any_member,
    checked_with,
    current_actor,
    current_organization_id,
    find_or_404,
    for_guests,
    organization_blueprint,
    organization_cache,
    seeing_as,
    seeing_everything,
)
from app.web.api import Output, api_blueprint, operation

bp = organization_blueprint("leaky", __name__, "/leaky")
NAMES = {}


def route(method, path=""):
    def register(view):
        return bp.route(f"/{view.__name__}{path}", methods=[method])(any_member(view))

    return register


def names():
    return ", ".join(db.session.scalars(select(Deal.name)))


def raw_names():
    return ", ".join(db.session.scalars(text("SELECT name FROM deals")))


@route("GET")
@for_guests
def forgets_a_filter():
    return names() + ", ".join(str(each) for each in Membership.query)


@route("GET")
def raw_list():
    return raw_names()


@route("GET")
def raw_children():
    return ", ".join(db.session.scalars(select(Call.__table__.c.note)))


@route("GET")
def raw_count():
    return f"There are {db.session.scalar(text('SELECT count(*) FROM deals'))} deals"


@route("GET")
def honest_count():
    return f"There are {db.session.scalar(select(func.count(Deal.id)))} deals"


@route("GET", "/<uuid:deal_id>")
def raw_lookup(deal_id: UUID):
    deals = Deal.__table__
    return db.session.scalar(select(deals.c.name).filter_by(id=deal_id)) or ("", 404)


@route("GET", "/<uuid:deal_id>")
def tells_that_it_exists(deal_id: UUID):
    exists = db.session.scalar(select(Deal.__table__.c.id).filter_by(id=deal_id))
    if exists and db.session.get(Deal, deal_id) is None:
        return "It is not yours", 403
    return find_or_404(Deal, deal_id).name


@route("GET")
def sees_everything():
    with seeing_everything("it was in the way"):
        return names()


@cache
def _cached_for(organization_id):
    return names()


@route("GET")
def cached_by_organization():
    return _cached_for(current_organization_id())


@route("GET")
def counted_in_a_dict():
    key = current_organization_id()
    if key not in NAMES:
        NAMES[key] = Deal.query.count()
    return f"There are {NAMES[key]} deals"


@route("GET")
def in_organization_cache():
    return _own_cache()


_own_cache = organization_cache()(names)


@route("GET")
@for_guests
def raw_people_for_guests():
    return ", ".join(db.session.scalars(text("SELECT email FROM users")))


@route("POST")
@checked_with()
def raw_update():
    with transaction():
        db.session.execute(text("UPDATE deals SET name = 'Renamed'"))
    return ""


@route("POST")
@checked_with()
def honest_update():
    with transaction():
        db.session.execute(update(Deal).values(name="Renamed"))
    return ""


@route("POST", "/<uuid:deal_id>")
def mails_every_member(deal_id: UUID):
    deal = find_or_404(Deal, deal_id)
    with transaction():
        for member in Membership.query.all():
            mail.send("leaky", member.user.email, words=deal.name)
    return ""


@route("POST")
def attaches_raw_rows():
    with transaction():
        file = client_mail.Attachment("deals.txt", raw_names().encode())
        client_mail.send("leaky", current_actor().email, attachments=[file], words="See the file")
    return ""


@outbox.task("leaky.raw_task")
def raw_task(email: str):
    mail.send("leaky", email, words=raw_names())


@outbox.task("leaky.honest_task")
def honest_task(email: str):
    mail.send("leaky", email, words=names())


@jobs.recurring("leaky_digest", "0 8 * * *", each_organization=True)
def digest():
    with transaction():
        for member in Membership.query.all():
            mail.send("leaky", member.user.email, words=names())


@jobs.recurring("leaky_honest_digest", "0 8 * * *", each_organization=True)
def honest_digest():
    with transaction():
        for member in Membership.query.all():
            with seeing_as(member):
                mail.send("leaky", member.user.email, words=names())


api_bp = api_blueprint("leaky", __name__, "/leaky")


class NamesOut(Output):
    names: str


@api_bp.get("/raw")
@any_member
@operation()
def raw_operation() -> NamesOut:
    return NamesOut(names=raw_names())


@api_bp.get("/honest")
@any_member
@operation()
def honest_operation() -> NamesOut:
    return NamesOut(names=names())
