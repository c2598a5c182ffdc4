"""The rules, one module for each concept. Pages, commands and tasks all call these functions."""
