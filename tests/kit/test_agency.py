"""docs/agency.md, followed in a copy of the project, with Chromium as its reader."""

import re
import time
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from io import BytesIO

import pytest
from pypdf import PdfReader

from tests.kit.conftest import dev_server, on_only
from tests.kit.reader import blocks, follow
from tests.support.browser import PHONE, audit
from tests.support.mail import Mail

PAGE = "agency.md"
SHARING = ("Keep a project private", "Let a client sign in", "Mail the invoice as a PDF")
CLIENT = "Initech Αθήνα Київ"


@pytest.fixture
def reading(clone, environ, chromium):
    """Call it to start bin/dev, and for a page that is signed in to Acme."""

    @contextmanager
    def start(**options):
        with (
            dev_server(clone, DATABASE_URL=environ["DATABASE_URL"]) as read,
            chromium.new_context(base_url=read.site, **options) as context,
        ):
            page = context.new_page()
            sign_in(page, "owner")
            yield page

    del clone.environ["APP_ENV"]
    return start


@pytest.mark.only_on("postgresql")  # test_field.py and test_generate.py have the same on SQLite
def test_the_agency(clone, database, reading):
    assert blocks(PAGE, "Start the app") == [("sh", "python3 bin/dev\n")]
    with reading() as page:
        follow(clone, under("Generate the resources", "Add the tax", "Give a step a rule"))
    # Started afresh: those steps come so fast that one can land in the middle of a reload.
    with reading(java_script_enabled=False) as page:
        do_a_days_work(page)

    follow(clone, under("Change your mind", "Turn hours into an invoice"))
    with reading() as page:
        see_that_nothing_is_lost(page)
        invoice_the_hours(page)

    follow(clone, under(*SHARING))
    with reading() as page:
        keep_a_project_private(page)
        be_the_client(page, clone)
        look_at_every_page(page)

    ((_, checks),) = blocks(PAGE, "Check your work")
    only = " ".join(f"--only invoices.{name}" for name in ("index", "show", "edit", "mark_sent"))
    checks = checks.replace(" check\n", f" check --jobs=1 {only}\n")
    clone.warm_mypy()
    clone.shell(checks, **on_only(database))  # the check also fails on a route that it cannot reach


def test_no_block_of_the_page_is_left_out():
    followed = under(
        "Start the app",
        "Generate the resources",
        "Add the tax",
        "Give a step a rule",
        "Change your mind",
        "Turn hours into an invoice",
        *SHARING,
        "Check your work",
    )
    assert followed == blocks(PAGE)


def do_a_days_work(page):
    go(page, "Settings")
    page.get_by_label("Currency").select_option("EUR")
    page.locator("form", has=page.get_by_label("Currency")).get_by_role("button").click()

    go(page, "Clients", "Create the first one")
    fill(page, name="Initech", fax="030 1234")
    press(page, "Create client")
    page.locator("main a[href*='/projects/new']").click()
    fill(page, name="Website", rate="90")
    press(page, "Create project")
    for note, hours in (("Sketches", "2.5"), ("Home page", "4")):
        fill(page, note=note, hours=hours)
        press(page, "Add time entry")
    assert fact(page, "Total hours") == "6.50"

    go(page, "Invoices", "Create the first one")
    page.get_by_label("Client").select_option(label="Initech")
    press(page, "Create invoice")
    press(page, "Mark as sent")
    assert "Add a line before you send it." in text(page)

    go(page, "Edit")
    fill_last_line(page, description="Hosting", quantity="12", price="19.99")
    press(page, "Add a line")
    fill_last_line(page, description="Domain", price="15")
    press(page, "Save changes")
    assert fact(page, "Total") == "€303.31"

    go(page, "Edit")
    page.locator("[name$='price'][value='15.00']").fill("18")
    press(page, "Save changes")
    press(page, "Mark as sent")
    assert "This is locked" in text(page)
    assert fact(page, "Due") in in_thirty_days()


def see_that_nothing_is_lost(page):
    go(page, "Clients", "Initech")
    assert fact(page, "Payment days") == "30"
    assert fact(page, "Invoiced") == "€306.88"
    assert "030 1234" not in text(page)

    go(page, "Invoice 1")
    assert fact(page, "Pay by") in in_thirty_days()
    history = page.locator("#history").inner_text()
    assert "Pay by" in history
    assert re.search(r"€15\.00.*€18\.00", history, re.DOTALL)


def invoice_the_hours(page):
    go(page, "Projects", "Website")
    press(page, "Invoice the hours")
    assert fact(page, "Total") == "€696.15"
    assert page.get_by_role("link", name="Sketches").count() == 1

    go(page, "Projects", "Website")
    press(page, "Invoice the hours")
    assert "no hours left" in text(page)


def keep_a_project_private(page):
    go(page, "Projects", "New project")
    fill(page, name="Merger", rate="200")
    page.get_by_label("Client").select_option(label="Initech")
    page.get_by_label("Is private").check()
    press(page, "Create project")
    with another_window(page) as member:
        sign_in(member, "member")
        go(member, "Projects")
        assert "Website" in text(member)
        assert "Merger" not in text(member)
        assert member.goto(page.url).status == 404

        go(page, "Edit")
        for box in page.locator("[name='member_ids']").all():
            box.check()
        press(page, "Save changes")
        assert member.goto(page.url).status == 200


def be_the_client(page, clone):
    go(page, "Clients", "Initech", "Edit")
    fill(page, name=CLIENT, email="peter@example.com")
    press(page, "Save changes")
    page.get_by_label("Guest's email").fill("peter@example.com")
    press(page, "Invite guest")

    with another_window(page) as peter:
        peter.goto(mail_about(clone, "Join Acme").link)
        fill(peter, name="Peter", password="a long and unusual phrase")
        peter.locator("main form button").first.click()
        assert "Invoice 1" in text(peter)
        assert "Invoice 2" not in text(peter)
        assert "Website" not in text(peter)
        audit(peter)

        go(page, "Invoices", "Invoice 2")
        press(page, "Mark as sent")
        sent = mail_about(clone, "Invoice 2")
        assert sent.message["From"].addresses[0].display_name == "Acme"
        (pdf,) = sent.message.iter_attachments()
        peter.goto("/dev/mail")
        offered = peter.get_by_role("link", name="Invoice 2.pdf").get_attribute("href")
        assert peter.request.get(offered).body() == pdf.get_content()
        printed = PdfReader(BytesIO(pdf.get_content())).pages[0].extract_text()
        assert CLIENT in printed
        assert "€696.15" in printed

        peter.goto("/organizations/acme")
        go(peter, "Invoices", "Invoice 2")
        assert "Sketches" in text(peter)
        assert "Time entries" not in text(peter)
        peter.get_by_label("Comment", exact=True).fill("Paid **today**")
        press(peter, "Add comment")
        audit(peter)

    page.goto("/organizations/acme/notifications")
    audit(page)
    go(page, "Peter commented on Invoice 2")
    assert page.locator(".comment-text strong").inner_text() == "today"


def look_at_every_page(page):
    """Follow every link among the product's pages. Each is accessible, and fits a phone."""
    own = re.compile(r"/organizations/acme/(clients|projects|time-entries|invoices)[\w/-]*")
    found = ["/organizations/acme/clients"]
    page.set_viewport_size(PHONE["viewport"])
    for path in found:
        assert page.goto(path).status == 200
        for link in page.locator("a[href]").all():
            target = link.get_attribute("href")
            if own.fullmatch(target) and target not in found:
                found.append(target)
        audit(page)
    assert len(found) > 20


def sign_in(page, who):
    page.goto("/auth/signin")
    page.get_by_label("Email").first.fill(f"{who}@example.com")
    page.get_by_label("Password").fill("bulkhead-demo")
    press(page, "Sign in")
    page.goto("/organizations/acme/dashboard")


@contextmanager
def another_window(page):
    with page.context.browser.new_context(base_url=page.evaluate("location.origin")) as context:
        yield context.new_page()


def mail_about(clone, subject):
    """Wait for the server to write a mail whose subject starts so."""
    for _try in range(300):
        for path in clone.root.glob("instance/**/mail/*.eml"):
            if (found := Mail(path.read_bytes())).subject.startswith(subject):
                return found
        time.sleep(0.2)
    pytest.fail(f"No mail about {subject} has come.")


def under(*headings):
    return [block for heading in headings for block in blocks(PAGE, heading)]


def go(page, *links):
    for link in links:
        page.get_by_role("link", name=link, exact=True).first.click()


def press(page, button):
    page.get_by_role("button", name=button, exact=True).last.click()
    page.wait_for_load_state()


def fill(page, **values):
    for name, value in values.items():
        page.locator(f"[name='{name}']").fill(value)


def fill_last_line(page, **values):
    for name, value in values.items():
        page.locator(f"[name^='lines'][name$='{name}']").last.fill(value)


def fact(page, label):
    return page.locator(f"dt:text-is('{label}') + dd").first.inner_text()


def text(page):
    return page.locator("main").inner_text()


def in_thirty_days():
    """The day as a page shows it, and the day before in case midnight has passed meanwhile."""
    days = [datetime.now(UTC) + timedelta(days=count) for count in (30, 29)]
    return [f"{day.day} {day:%b %Y}" for day in days]
