"""Operators, enrolled and signed in through their own pages."""

import time

import pyotp
import pytest

from app.domain import operators
from app.tenancy import Actor
from tests.support.client import PASSWORD, Client

SYSTEM = Actor.system("a test")


def enrol(client, link, name="Sam"):
    page = client.get(link)
    client.phone = pyotp.TOTP(page.texts("#key")[0].replace(" ", ""))
    return page.submit("Enrol", name=name, password=PASSWORD, code=client.phone.now())


def operator(app, role, who=None):
    client, email = Client(app), f"{who or role}@ops.example.com"
    enrol(client, operators.add(SYSTEM, email, role))
    client.operator = operators.find(email)
    return client


def next_code(client):
    """Enrolling has used the present one."""
    return client.phone.at(int(time.time()) + 30)


def console_of(organization):
    return f"/operator/organizations/{organization.id}"


@pytest.fixture
def boss(app):
    """A super_admin."""
    return operator(app, "super_admin")
