"""Mail in an organization's name, against a real SMTP server."""

import pytest
from jinja2 import ChoiceLoader, DictLoader

from app.domain import client_mail, outbox
from app.domain.client_mail import Attachment
from app.domain.errors import Refusal
from app.domain.operations import transaction
from app.models import Organization, OutboxTask
from app.tenancy import organization_scope
from tests.support.cast import ACME
from tests.support.databases import change, count, dump
from tests.support.servers import free_port, smtp_server

TEMPLATE = '{% set subject = "Your invoice" %}Greetings from {{ organization.name }}'


@pytest.fixture
def send(app, acme, monkeypatch):
    """Call it to send a mail in Acme's name, and get what the server has received."""
    port = free_port()
    app.config.update(MAIL_URL=f"smtp://127.0.0.1:{port}", MAIL_FROM="App <mail@example.com>")
    loader = ChoiceLoader([DictLoader({"mail/to_client.txt": TEMPLATE}), app.jinja_env.loader])
    monkeypatch.setattr(app.jinja_env, "loader", loader)

    def deliver(**options):
        with organization_scope(acme.id), transaction():
            client_mail.send("to_client", "peter@example.org", **options)
        assert "JVBERi" not in dump()  # it waits encrypted
        with smtp_server(port) as received:
            outbox.run_due()
        (sent,) = received
        return sent

    return deliver


@pytest.mark.parametrize("name", ["Acme", 'Ωμέγα, "Ltd" <x@evil.example>', "=?utf-8?q?x=0Ay?="])
def test_the_organization_is_the_senders_name(send, name):
    change(Organization, name=name)
    sent = send()
    (sender,) = sent.message["From"].addresses
    assert sender.display_name == name.replace("=?", "= ?")
    assert sender.addr_spec == "mail@example.com"
    assert sent.text.strip().endswith(name)
    assert sent.message["Reply-To"] is None


def test_replies_go_to_the_address_in_the_settings(send, owner):
    page = owner.get(f"{ACME}/settings")
    assert page.submit("Save settings", reply_to="nonsense").error("reply_to")
    page.submit("Save settings", reply_to="Office@Acme.example.com")
    assert send().message["Reply-To"] == "office@acme.example.com"
    assert send(reply_to="ann@example.com").message["Reply-To"] == "ann@example.com"


def test_attachments_arrive_whole_under_their_names(send):
    files = [Attachment("Счёт 1.pdf", b"%PDF\x00\xff"), Attachment("a\r\nBcc: x.eml", b"text")]
    pdf, other = send(attachments=files).message.iter_attachments()
    assert pdf.get_filename() == "Счёт 1.pdf"
    assert pdf.get_content_type() == "application/pdf"
    assert pdf.get_content() == b"%PDF\x00\xff"
    assert other.get_filename() == "a Bcc: x.eml"
    assert other.get_content() == b"text"


@pytest.mark.parametrize(("files", "size"), [(11, 1), (1, 10 * 1024 * 1024 + 1)])
def test_too_much_is_refused(send, files, size):
    with pytest.raises(Refusal, match="up to 10 attachments, of 10 MB"):
        send(attachments=[Attachment("a.bin", bytes(size))] * files)
    assert count(OutboxTask) == 0
