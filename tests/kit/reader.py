"""Does what a page of the docs says, in a copy of the project."""

import re

from tests.support.clone import ROOT


def blocks(page, heading=None):
    text = (ROOT / "docs" / page).read_text()
    if heading:
        text = re.split(r"\n##+ ", text.split(f"# {heading}\n")[1])[0]
    return re.findall(r"^```(\w+)\n(.*?)^```", text, re.DOTALL | re.MULTILINE)


def follow(clone, steps, **environ):
    """Run each sh block, apply each diff, and save any other under the path in its first line."""
    assert steps
    for language, text in steps:
        if language == "sh":
            clone.run("bash", "-ec", text, **environ)
        elif language == "diff":
            _, *parts = re.split(r"^# (\S+)\n", text, flags=re.MULTILINE)
            for path, hunks in zip(parts[::2], parts[1::2], strict=True):
                for hunk in hunks.split("@@\n"):
                    _patch(clone.root / path, hunk.splitlines(keepends=True))
        else:
            first, _, rest = text.partition("\n")
            (clone.root / first.split()[1]).write_text(rest)


def _patch(path, lines):
    old, new = ("\n" + "".join(line[1:] for line in lines if line[0] != sign) for sign in "+-")
    text = "\n" + path.read_text()
    assert text.count(old) == 1, f"{path} does not hold this once:{old}"
    path.write_text(text.replace(old, new)[1:])
