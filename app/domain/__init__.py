"""The rules, one module for each concept. Pages, commands and tasks all call these functions.

The kit's own are in the packages. The loose modules are the toolkit and the product's own.
"""

from typing import Any

from app import moved


def __getattr__(name: str) -> Any:
    """Spelt out here, so that mypy takes `from app.domain import members` too."""
    return moved.attribute(__name__, name)
