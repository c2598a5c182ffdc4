"""Mails people their unread notifications, at once or once a day, as each has chosen.

A mail is written only when it is due, with its recipient's sight. So it tells of no row that they
have lost meanwhile.
"""

from datetime import timedelta
from uuid import UUID

from sqlalchemy import delete, select, update

from app import i18n
from app.domain import mail, outbox, secret_links
from app.domain.operations import lock, transaction
from app.domain.organizations import roles
from app.domain.paging import count_up_to
from app.domain.upkeep import jobs
from app.features.notifications.models import InboxItem, MailChoice, MemberMailbox
from app.features.notifications.services import inbox
from app.models import Membership, OutboxTask, SecretLink, db, now
from app.models.engine import upsert
from app.models.readers import including_hidden
from app.tenancy import checked_with, organization_in_scope, seeing_as
from app.web.row_pages import row_link

LEAST_GAP = timedelta(minutes=1)  # between two mails, so that a bulk action causes few
MAX_LISTED = 20
MAX_COUNTED = 1000
LINK_LIFETIME = timedelta(days=365)

UNSUBSCRIBE = secret_links.kind("notifications.unsubscribe", MemberMailbox)


def choice_of(member_id: UUID) -> str:
    return (
        db.session.scalar(select(MemberMailbox.choice).filter_by(member_id=member_id)) or "at_once"
    )


def choose(member_id: UUID, choice: MailChoice) -> None:
    """Change how a member is mailed. What they were told while they wanted none is never mailed."""
    with transaction(), including_hidden():
        mailbox = _mailbox_of(member_id)
        if "none" in (mailbox.choice, choice):
            _settle(member_id)
        mailbox.choice = choice
        db.session.flush()
        queue_for(member_id)


def queue_for(member_id: UUID) -> None:
    """Queue a mail for a member who wants one at once, unless one is waiting for its turn."""
    stored = select(MemberMailbox.choice, MemberMailbox.mailed_at).filter_by(member_id=member_id)
    choice, mailed_at = db.session.execute(stored).first() or ("at_once", None)
    topic = f"notifications:{member_id}"
    waiting = select(OutboxTask.id).filter_by(topic=topic, leased_until=None, failed_at=None)
    # The lock keeps a worker from taking the waiting task before this transaction's rows are there.
    if choice == "at_once" and not db.session.scalar(waiting.limit(1).with_for_update()):
        task = _mail_at_once.enqueue(str(member_id))
        task.topic = topic
        task.run_at = max(now(), mailed_at + LEAST_GAP) if mailed_at else now()


@outbox.task("notifications.mail", sees_everything="it takes on the sight of its recipient")
@checked_with(member_id=Membership)
def _mail_at_once(member_id: str) -> None:
    _mail(UUID(member_id), if_choice_is="at_once")


@jobs.recurring("notification_digests", "0 7 * * *", each_organization=True)
def _mail_digests() -> None:
    has_news = select(InboxItem.id).filter_by(member_id=MemberMailbox.member_id, awaits_mail=True)
    waiting = select(MemberMailbox.member_id).filter_by(choice="daily").where(has_news.exists())
    for member_id in db.session.scalars(waiting).all():
        with transaction():
            _mail(member_id, if_choice_is="daily")


def _mail(member_id: UUID, if_choice_is: MailChoice) -> None:
    member = db.session.get(Membership, member_id)
    if member is None or not organization_in_scope().is_open:
        return
    mailbox = _mailbox_of(member_id)
    if mailbox.choice != if_choice_is:
        return
    # What arrives from now on is left for the next mail.
    news = select(InboxItem.id).filter_by(member_id=member_id, awaits_mail=True)
    ids = db.session.scalars(news.order_by(InboxItem.created_at.desc()).limit(MAX_COUNTED)).all()
    if ids and not member.user.locked_out_at:
        _write(member, mailbox, list(ids), is_digest=if_choice_is == "daily")
    _settle(member_id, list(ids) if len(ids) < MAX_COUNTED else None)


def _write(member: Membership, mailbox: MemberMailbox, ids: list[UUID], *, is_digest: bool) -> None:
    email = member.user.email
    query = inbox.of_member(member.id, roles.held_as(member.role)).where(InboxItem.id.in_(ids))
    with seeing_as(member), i18n.using_language(mail.language_for(email)):
        latest = db.session.scalars(query.order_by(InboxItem.created_at.desc()).limit(MAX_LISTED))
        entries = inbox.entries_for(latest.all())
        lines = [(entry.sentence, row_link(entry.row)) for entry in entries]
        count = count_up_to(query, MAX_COUNTED)
    if lines:
        mailbox.mailed_at = now()
        mail.send(
            "notifications",
            email,
            organization=organization_in_scope(),
            lines=lines,
            count=count,
            is_digest=is_digest,
            token=_token_for(mailbox),
        )


def _token_for(mailbox: MemberMailbox) -> str:
    """Make a link that unsubscribes. Past the limit of links, the oldest mail's stops working."""
    surplus = UNSUBSCRIBE.live(mailbox)[: 1 - secret_links.MAX_LINKS]
    db.session.execute(delete(SecretLink).where(SecretLink.id.in_(each.id for each in surplus)))
    return UNSUBSCRIBE.create(mailbox, LINK_LIFETIME)


def _mailbox_of(member_id: UUID) -> MemberMailbox:
    """Return the member's, locked. It is made when it is first needed."""
    insert = upsert(MemberMailbox).values(member_id=member_id)
    db.session.execute(
        insert.on_conflict_do_nothing(index_elements=["organization_id", "member_id"])
    )
    mailbox = db.session.scalars(select(MemberMailbox).filter_by(member_id=member_id)).one()
    return lock(MemberMailbox, mailbox.id) or mailbox


def _settle(member_id: UUID, ids: list[UUID] | None = None) -> None:
    """Note that no mail is to tell of these notifications, or of any that the member has now."""
    waiting = update(InboxItem).filter_by(member_id=member_id, awaits_mail=True)
    if ids is not None:
        waiting = waiting.where(InboxItem.id.in_(ids))
    db.session.execute(waiting.values(awaits_mail=False))
