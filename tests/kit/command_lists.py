"""The commands that test_commands.py does not simply run, and why. It runs all the others."""

import re

# Blocks that another test runs, as steps of a longer story. A heading of None is the whole page.
BLOCKS_RUN_ELSEWHERE = {
    ("docs/tutorial.md", None): "test_docs.py",
    ("docs/agency.md", None): "test_agency.py",
    ("docs/extending.md", None): "test_docs.py",
    ("app/features/api/README.md", "Call the API"): "test_api_page.py",
    ("docs/making-it-yours.md", "Remove a feature"): "test_remove.py",
    ("docs/making-it-yours.md", "Remove a resource"): "test_remove_resource.py",
    ("docs/making-it-yours.md", "Take the kit's updates"): "test_update.py",
    ("docs/making-it-yours.md", "Two migration heads"): "test_docs.py",
}

# Single commands that something else runs. The first four hold this very test.
RUN_ELSEWHERE = {
    "bash .ci/run": "CI",
    "python3 bin/test": ".ci/run, and test_docs.py in a copy",
    "python3 bin/with-postgres python3 bin/test": ".ci/run",
    "python3 bin/lint": ".ci/run, and test_docs.py in a copy",
    'api "$ACME/gallery" --form file=@photo.jpg': "test_api_page.py",
    "flask tenancy check --only NAME": "the README's check",
    "flask tenancy check --only projects": "the README's check",
    "pip install git+URL": "test_package.py",
    "flask --app wsgi ...": "test_package.py",
}

# These take long, or need a running server. Another page's prose does not run them again.
RUN_ON_ONE_PAGE = {
    "flask doctor": "README.md",
    "flask tenancy check": "README.md",
    "python3 bin/lock": "docs/architecture.md",
}

# Prose that names a command and leaves out its arguments. Those of `flask` are asked for --help.
ONLY_NAMED = {
    "flask data backup",
    "flask field",
    "flask field add",
    "flask field drop",
    "flask field rename",
    "flask generate resource",
    "flask generate resource --api",
    "flask jobs",
    "flask remove",
    "flask remove separate_databases",
    "rsync -a",
    "aws s3 sync",
}

# pytest collects the tests that these name, and runs none.
ONLY_COLLECTED = {
    "python3 bin/test -k members": "CI runs those tests anyway.",
    "python3 bin/test -m slow": "CI runs those tests anyway.",
    "STRIPE_SANDBOX_KEY=sk_test_... python3 bin/test app/features/billing/tests/sandbox.py": (
        "It needs an account at Stripe."
    ),
}

# The other benchmarks take minutes each, so they are only imported.
LONG_BENCHMARK = re.compile(
    r".*python3? -m (benchmarks\.(?!NAME)\w+|app\.[\w.]+\.benchmark(?!\.image_memory)[\w.]*).*"
)

# These need a Docker engine. test_docker.py checks them as far as it can without one.
NEEDS_DOCKER = re.compile(r"docker compose .*")


def is_left_out(page, command):
    if command.is_in_block:
        if {(page, None), (page, command.heading)} & BLOCKS_RUN_ELSEWHERE.keys():
            return True
    elif RUN_ON_ONE_PAGE.get(command.text, page) != page:
        return True
    return command.text in RUN_ELSEWHERE or bool(NEEDS_DOCKER.fullmatch(command.text))
