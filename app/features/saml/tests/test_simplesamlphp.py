"""Signing in through a real SimpleSAMLphp, in Chromium.

It is at 127.0.0.1 and the app at localhost, so that its POST comes from another site.
"""

import json
import os
from pathlib import Path

import pytest

from app.features.saml.tests.conftest import SSO
from app.features.saml.tests.stand_in import key
from tests.support.browser import PHONE, arrive, audit, fill, follow, press
from tests.support.servers import free_port, process

pytestmark = pytest.mark.only_on("sqlite")

HOME = Path(os.environ.get("SIMPLESAMLPHP", "/usr/share/simplesamlphp"))


class SimpleSamlPhp:
    def __init__(self, folder, port):
        self.folder = folder
        self.url = f"http://127.0.0.1:{port}"
        (folder / "idp.key").write_text(key().private)
        (folder / "idp.crt").write_text(key().certificate)
        places = ["certdir", "metadatadir", "tempdir", "session.phpsession.savepath"]
        config = dict.fromkeys(places, str(folder)) | {
            "baseurlpath": f"{self.url}/",
            "secretsalt": "only-for-this-test",
            "timezone": "UTC",
            "admin.checkforupdates": False,
            "enable.saml20-idp": True,
            "metadata.sources": [
                {"type": "flatfile"},
                {"type": "xml", "file": f"{folder}/app.xml"},
            ],
            "logging.handler": "errorlog",
            "module.enable": {"exampleauth": True},
            "session.cookie.secure": False,
        }
        self.write("config", "config", config)
        people = {
            f"{name}:secret": {"uid": [f"id-{name}"], "mail": [f"{name}@example.com"]}
            for name in ("owner", "ann")
        }
        self.write("authsources", "config", {"people": {0: "exampleauth:UserPass"} | people})
        hosted = {"host": "__DEFAULT__", "auth": "people", "userid.attribute": "uid"}
        hosted |= {"privatekey": "idp.key", "certificate": "idp.crt"}
        self.write("saml20-idp-hosted", "metadata", {f"{self.url}/idp": hosted})

    def register(self, metadata):
        (self.folder / "app.xml").write_bytes(metadata)

    def write(self, name, variable, values):
        php = f"<?php ${variable} = json_decode('{json.dumps(values)}', true);"
        (self.folder / f"{name}.php").write_text(php)


@pytest.fixture
def simplesamlphp(app, tmp_path):
    if not (HOME / "www").exists():
        pytest.skip("needs SimpleSAMLphp 1, in the folder that SIMPLESAMLPHP names")
    port = free_port()
    provider = SimpleSamlPhp(tmp_path, port)
    command = ["php", "-S", f"127.0.0.1:{port}", "-t", str(HOME / "www")]
    environ = os.environ | {"SIMPLESAMLPHP_CONFIG_DIR": str(tmp_path)}
    app.config["ALLOWED_PRIVATE_ORIGINS"] = [provider.url]
    with process(command, port, env=environ):
        yield provider


def sign_in_there(page, name):
    fill(page, username=name, password="secret")
    page.press("input[name=password]", "Enter")


def test_an_owner_sets_it_up_and_a_newcomer_starts_from_the_tile(app, browser, simplesamlphp):
    main = app.config["BASE_URL"] = f"http://localhost:{app.config['BASE_URL'].rpartition(':')[2]}"
    page = browser(base_url=main, **PHONE)
    arrive(page, "owner", SSO)
    follow(page, "Use SAML")
    audit(page)
    entity_id = page.inner_text("#entity-id")
    simplesamlphp.register(page.request.get(entity_id).body())
    theirs = page.request.get(f"{simplesamlphp.url}/saml2/idp/metadata.php").body()
    page.set_input_files("[name=metadata]", {"name": "a.xml", "mimeType": "", "buffer": theirs})
    press(page, "Save provider")
    audit(page)
    follow(page, "Test sign-in")
    sign_in_there(page, "owner")
    page.get_by_text("The test has passed: the provider signed in owner@example.com").wait_for()
    page.goto("/account")
    assert page.url == f"{main}/account"  # their own session has outlived the provider's POST

    newcomer = browser()
    newcomer.goto(f"{simplesamlphp.url}/saml2/idp/SSOService.php?spentityid={entity_id}")
    sign_in_there(newcomer, "ann")
    newcomer.wait_for_url(f"{main}/organizations/acme/dashboard")
    newcomer.goto(f"{main}/organizations/acme/members")
    assert "ann@example.com (you)" in newcomer.inner_text("table")
