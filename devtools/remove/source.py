"""Reads the names that Python source declares."""

import ast
import re


def first_arguments(module: ast.Module, function: str) -> set[str]:
    """Return the text that is passed first to each function whose name matches this pattern."""
    found = set()
    for node in ast.walk(module):
        match node:
            case ast.Call(
                func=ast.Name(id=name) | ast.Attribute(attr=name),
                args=[ast.Constant(value=str(text)), *_],
            ):
                if re.fullmatch(function, name, re.IGNORECASE):
                    found.add(text)
    return found
