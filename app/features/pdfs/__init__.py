"""Makes a PDF of a row, with its facts, lines and totals. See README.md."""

from app.features.pdfs.services import of_row, render

__all__ = ["of_row", "render"]
