"""Imports a spreadsheet into any resource's list, with a preview and an undo. See README.md."""
