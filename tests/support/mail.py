"""The mail that the app has sent."""

import re
from contextvars import Context
from email import message_from_bytes, policy
from functools import cache, cached_property

import pytest

from app.adapters import smtp
from app.domain import outbox
from app.models import db


class Mail:
    def __init__(self, data, recipients=()):
        self.message = message = message_from_bytes(data, policy=policy.default)
        self.to, self.subject, self.recipients = message["To"], message["Subject"], recipients

    @cached_property
    def text(self):
        return self.message.get_body(["plain"]).get_content()

    @cached_property
    def html(self):
        return self.message.get_body(["html"]).get_content()

    @property
    def link(self):
        return re.search(r"^http\S+", self.text, re.MULTILINE)[0]


class Mailbox:
    """Looking in it runs the background tasks, which is what sends the mail."""

    def __init__(self, app):
        self.app, self._parse = app, cache(Mail)

    def to(self, address):
        """Oldest first."""
        db.session.commit()
        Context().run(self._deliver)
        mails = (self._parse(path.read_bytes()) for path in sorted(smtp.folder().glob("*.eml")))
        return [mail for mail in mails if mail.to == address]

    def subjects(self, address):
        return [mail.subject for mail in self.to(address)]

    def link(self, address):
        """The link in the latest mail."""
        return self.to(address)[-1].link

    def _deliver(self):
        with self.app.app_context():
            outbox.run_due()


@pytest.fixture
def mailbox(app):
    return Mailbox(app)
