"""What a page's reader supplies: values for its placeholders, services, and their own edits."""

import os
import secrets
from collections.abc import Callable
from dataclasses import dataclass

from tests.kit.reader import blocks, follow
from tests.support.caddy import local_caddyfile
from tests.support.servers import free_port, is_listening, redis_server, smtp_server


@dataclass(frozen=True)
class Setup:
    page: str
    start: str
    heading: str | None
    prepare: Callable

    def fits(self, command):
        return command.text.startswith(self.start) and self.heading in (None, command.heading)


SETUPS = []


def before(page, start="", heading=None):
    """Calls the function before the page's first command that starts so, under that heading."""

    def register(prepare):
        SETUPS.append(Setup(page, start, heading, prepare))
        return prepare

    return register


def replace(terminal, path, old, new):
    text = (terminal.clone.root / path).read_text()
    assert old in text, f"{path} does not hold {old}"
    terminal.clone.write(path, text.replace(old, new))


def in_acme(terminal, *lines):
    """Runs lines of Python in `flask shell`, in one transaction."""
    statements = "; ".join(lines)
    terminal.clone.write("typed", f"enter('acme')\nwith transaction(): {statements}\n\n")
    output = terminal.type("flask shell < typed")
    assert "Error" not in output, output


def use_an_empty_database(terminal):
    terminal.stop_serving()
    terminal.environ["DATA_DIR"] = str(terminal.home / "empty")


@before("README.md")
def start_outside_the_virtual_environment(terminal):
    folders = terminal.environ["PATH"].split(os.pathsep)
    terminal.environ["PATH"] = os.pathsep.join(each for each in folders if ".venv" not in each)


@before("README.md", "flask tenancy check")
def check_only_the_new_resource(terminal):
    """test_tenancy_check.py checks the rest."""
    terminal.placeholders["tenancy check"] = "tenancy check --only projects"


@before("app/features/comments/README.md", "flask remove comments")
def take_out_each_use(terminal):
    terminal.type("sed -i '/add_comments/d; /^NEEDS/d' app/product/proposals/*.py")


@before("AGENTS.md", "flask db migrate")
@before("docs/testing.md", "python3 bin/test app/product/projects")
def generate_projects(terminal):
    terminal.type("flask generate resource Project name:string && flask db upgrade")
    terminal.placeholders["NAME"] = "projects"


@before("app/features/api/README.md", "flask tokens")
def choose_an_organization(terminal):
    terminal.placeholders["SLUG"] = "acme"


@before("docs/architecture.md", "flask db migrate")
def write_a_model(terminal):
    terminal.type("flask generate resource Project name:string")
    (migration,) = terminal.clone.root.glob("migrations/versions/*project*.py")
    migration.unlink()


@before("docs/architecture.md", "python3 bin/lock")
def install_uv(terminal):
    terminal.type("pip install uv")
    terminal.environ["PATH"] += f"{os.pathsep}{terminal.environ['PIP_TARGET']}/bin"


@before("docs/architecture.md", "flask demo")
def migrate_an_empty_database(terminal):
    use_an_empty_database(terminal)
    terminal.type("flask db upgrade")
    terminal.placeholders["[--members N]"] = "--members 20"


@before("app/features/billing/README.md", "flask billing forget")
def have_a_customer_of_another_key(terminal):
    terminal.stop_serving()  # or its next sync would find the key right
    in_acme(
        terminal,
        "from app.features.billing.services.problems import WRONG_ACCOUNT",
        "from app.features.billing.models import BillingAccount",
        "db.session.add(BillingAccount(customer_id='cus_other', problem=WRONG_ACCOUNT))",
    )
    terminal.placeholders["SLUG"] = "acme"


@before("docs/deployment.md")
def rent_a_machine(terminal):
    """It has an empty virtual environment, a mail server, and no authority but Caddy's own."""
    terminal.use_new_virtual_environment()
    mail_port = free_port()
    terminal.enter_context(smtp_server(mail_port))
    terminal.clone.write("deploy/Caddyfile", local_caddyfile(terminal.proxy_port))
    terminal.placeholders |= {
        "app.example.com": f"app.localhost:{terminal.proxy_port}",
        "SECRET_KEY=...": f"SECRET_KEY={secrets.token_hex()}",
        "DATA_KEYS=...": f"DATA_KEYS={secrets.token_hex()}",
        "MAIL_URL=...": f"MAIL_URL=smtp://127.0.0.1:{mail_port}",
        "/backups": terminal.home,
    }


@before("docs/deployment.md", "DATABASE_PASSWORD=")
def rent_a_managed_postgresql(terminal):
    server = terminal.fixture("postgres")
    server.as_superuser(
        "DROP DATABASE app; DROP ROLE app;"
        "CREATE ROLE provided LOGIN CREATEDB CREATEROLE PASSWORD 'provided';"
    )
    host = f"127.0.0.1:{server.port}"
    terminal.environ["ADMIN_URL"] = f"postgresql://provided:provided@{host}/postgres"
    terminal.placeholders["DATABASE_PASSWORD=..."] = "DATABASE_PASSWORD=chosen"
    terminal.placeholders["password@host"] = f"chosen@{host}"


before("docs/deployment.md", "flask data restore")(use_an_empty_database)


@before("docs/flask.md", "celery")
def add_celery(terminal):
    follow(terminal.clone, [step for step in blocks("flask.md") if step[0] != "pycon"])
    terminal.environ["REDIS_URL"] = terminal.enter_context(redis_server())


@before("app/features/hostnames/README.md", "flask hostnames")
def open_the_subdomain(terminal):
    assert terminal.get("/", host="acme.localhost").status == 302
    assert terminal.get("/", host="nobody.localhost").status == 404


@before("docs/members.md", "flask orgs create")
def serve_one_organization(terminal):
    use_an_empty_database(terminal)
    terminal.environ["SINGLE_ORGANIZATION"] = "hq"
    terminal.type("flask db upgrade")


@before("docs/migrations.md", "flask db migrate")
def add_urgency_to_tags(terminal):
    terminal.type("flask generate resource Tag name:string")
    terminal.type("flask generate resource Ticket subject:string hours:string")
    terminal.type("flask db upgrade")
    urgency = "    urgency: Mapped[int | None]\n    name: "
    replace(terminal, "app/product/tags/models.py", "    name: ", urgency)


@before("docs/migrations.md", heading="Rename a column or a table")
def rename_the_subject(terminal):
    in_acme(
        terminal,
        "db.session.add(Ticket(subject='Help', hours='1.5'))",
        "db.session.add_all(Ticket(subject='Help', hours='1') for _ in range(11))",
    )
    files = "app/product/tickets/*.py app/product/tickets/templates/tickets/*"
    terminal.type(f"sed -i 's/subject/title/g' {files}")


@before("docs/migrations.md", heading="Change a type")
def make_hours_a_whole_number(terminal):
    terminal.type("flask db migrate -m 'Call it a title' --rename tickets.subject=title")
    terminal.type("flask db upgrade")
    model = "app/product/tickets/models.py"
    terminal.type(f"sed -i 's/^    hours: .*/    hours: Mapped[int]/' {model}")
    terminal.type("flask db migrate -m 'Count whole hours' --allow tickets.hours")


@before("docs/migrations.md", "flask db check")
def round_the_hours(terminal):
    in_acme(
        terminal,
        "from sqlalchemy import text",
        """db.session.execute(text("UPDATE tickets SET hours = '2'"))""",
    )
    terminal.type("flask db upgrade")


@before("app/features/operators/README.md")
def have_a_colleague(terminal):
    terminal.type("flask operators add them@example.com --role super_admin")


@before("docs/lifecycle.md")
def choose_a_customer(terminal):
    terminal.placeholders |= {
        "NAME": "Initech",
        "SLUG": "initech",
        "EMAIL": "ann@example.com",
        "ROLE": "owner",
        "TEXT": "Unpaid",
    }


@before("docs/performance.md")
def choose_a_benchmark(terminal):
    terminal.placeholders["NAME"] = "readers"  # it is quick, and uses the database


@before("app/features/separate_databases/README.md", "flask data backup")
def open_its_own_host(terminal):
    assert terminal.get("/auth/signin", host="acme.localhost").status == 200
    terminal.placeholders["/backups"] = terminal.home


@before("app/features/sso/README.md", ".venv/bin/oidc-provider-mock")
def leave_the_mock_its_port(terminal):
    assert not is_listening(9400), "Another program has the port that the page names."


@before("docs/taking-data-out.md", "flask orgs extract")
def choose_a_folder(terminal):
    terminal.placeholders["/srv/acme"] = terminal.home / "acme"


@before("docs/taking-data-out.md", "DATA_DIR=")
def give_it_settings_of_its_own(terminal):
    terminal.environ["BASE_URL"] = f"http://localhost:{terminal.port}"
    terminal.environ["SECRET_KEY"] = secrets.token_hex()
    terminal.environ["DATA_KEYS"] = secrets.token_hex()
