"""What the tests of bulk actions share."""

from tests.resources.fixtures import make
from tests.resources.shop import ShopCustomer, customers
from tests.support.databases import rows


def customers_named(organization, *names, **values):
    return [make(organization, customers, name=name, **values) for name in names]


def names_in_database():
    return sorted(row.name for row in rows(ShopCustomer))


def menu_of(page):
    return page.texts("#bulk option")[1:]


def choose(page, label, ticked=None):
    """On a list, tick these rows, or else the whole list, and go on with the action."""
    options = {each.text(): each.attrs["value"] or "" for each in page.tree.css("#bulk option")}
    sent = {
        each.attrs["name"]: each.attrs["value"] for each in page.tree.css("#bulk [type=hidden]")
    }
    sent["bulk_action"] = options[label]
    if ticked is None:
        sent["all_rows"] = "y"
    else:
        sent["ids"] = [row.id for row in ticked]
    return page.client.get(page.tree.css_first("#bulk").attrs["action"], query_string=sent)
