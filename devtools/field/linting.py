"""Has ruff format, mend and check code that is not on the disk yet."""

import json
from typing import NamedTuple

from devtools.generate.changes import run_ruff


class Finding(NamedTuple):
    """Something that ruff objects to."""

    rule: str
    line: int
    message: str


def formatted(path: str, text: str) -> str:
    return run_ruff(path, text, "format")


def mended(path: str, text: str, rules: list[str]) -> str:
    """Return the code with what ruff can mend of these rules, and of no others, mended."""
    if not rules:
        return text
    return run_ruff(path, text, "check", "--fix-only", f"--select={','.join(rules)}")


def findings(path: str, text: str) -> list[Finding]:
    report = json.loads(run_ruff(path, text, "check", "--exit-zero", "--output-format=json"))
    return [Finding(each["code"], each["location"]["row"], each["message"]) for each in report]
