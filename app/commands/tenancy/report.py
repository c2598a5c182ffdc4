"""What the check has found, and how it is printed."""

from collections import Counter
from enum import StrEnum
from textwrap import fill
from typing import Literal, NamedTuple

import click


class Verdict(StrEnum):
    PASSED = "passed"
    FAILED = "failed"
    NOT_CHECKED = "not checked"
    EXEMPT = "exempt"
    NO_TENANT_DATA = "no tenant data"  # a route outside organizations, such as the health check


class Result(NamedTuple):
    kind: Literal["Tables", "Routes"]
    subject: str
    verdict: Verdict
    problem: str = ""
    fix: str = ""


COLOURS = {Verdict.PASSED: "green", Verdict.FAILED: "red"}


def show(results: list[Result], database: str, verbose: bool) -> None:
    listed = [verdict for verdict in Verdict if verdict != Verdict.NO_TENANT_DATA]
    for result in results:
        if result.problem or (verbose and result.verdict in listed):
            verdict = click.style(result.verdict.upper(), COLOURS.get(result.verdict, "yellow"))
            click.echo(f"{verdict}  {result.subject}")
            for line in filter(None, [result.problem, result.fix and f"Fix: {result.fix}"]):
                click.echo(fill(line, 100, initial_indent="    ", subsequent_indent="    "))

    subjects = {(result.kind, result.subject, result.verdict) for result in results}
    counts = Counter((kind, verdict) for kind, _, verdict in subjects)
    click.echo(f"\n{database:<12}" + "".join(f"{verdict:>13}" for verdict in listed))
    for kind in ("Tables", "Routes"):
        click.echo(f"{kind:<12}" + "".join(f"{counts[kind, verdict]:>13}" for verdict in listed))
    if others := [each.subject for each in results if each.verdict not in listed]:
        click.echo(f"\nRoutes that held, and were not seen to read a tenant table: {len(others)}")
        for subject in others if verbose else ():
            click.echo(f"  {subject}")
