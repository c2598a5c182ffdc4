"""The steps of an import, as a person takes them."""

from io import BytesIO

from app.models import db
from tests.resources.fixtures import finish_tasks
from tests.resources.shop import CUSTOMERS, ShopCustomer
from tests.support.databases import rows


def upload(client, content, into=CUSTOMERS, name="rows.csv"):
    """Send a file, and return the page of its columns."""
    data = content.encode() if isinstance(content, str) else content
    return client.get(f"{into}/import").submit("Continue", file=(BytesIO(data), name))


def preview(client, content, into=CUSTOMERS, **choices):
    return finished(upload(client, content, into).submit("Preview", **choices))


def start(page):
    """Press the preview's button, and return the page with the progress bar."""
    (label,) = page.texts("form[action$='/start'] button")
    return page.submit(label)


def imported(client, content, into=CUSTOMERS, **choices):
    """Take a file all the way, and return the page of the result."""
    return finished(start(preview(client, content, into, **choices)))


def undone(result):
    return finished(result.click("Undo the import").submit("Undo the import"))


def finished(page):
    """Let the background work end, and load the page again."""
    db.session.close()
    finish_tasks()
    db.session.close()
    return page.client.get(page.path)


def table(page, label):
    """Return the texts of a table's cells, row by row."""
    found = page.tree.css(f"[aria-label='{label}'] tbody tr")
    return [[" ".join(cell.text().split()) for cell in row.css("td")] for row in found]


def names():
    return sorted(customer.name for customer in rows(ShopCustomer))


def many(count):
    return "Name\n" + "".join(f"Customer {number:04}\n" for number in range(count))
