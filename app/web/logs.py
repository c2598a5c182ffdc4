"""Keeps the tokens of mailed links out of the server's logs."""

import logging

from flask import Flask

from app.adapters.secrets import redact

# The loggers that write the URL of a request.
SERVERS = ("werkzeug", "gunicorn.access", "gunicorn.error")


def init_app(app: Flask) -> None:
    for logger in (app.logger, *map(logging.getLogger, SERVERS)):
        logger.addFilter(_without_tokens)
    if app.config["APP_ENV"] == "production" and not app.config["MAIL_URL"]:
        app.logger.warning("MAIL_URL is not set, so no confirmation or invitation can be sent.")


def _without_tokens(record: logging.LogRecord) -> bool:
    message = record.getMessage()
    if (redacted := redact(message)) != message:
        record.msg, record.args = redacted, ()
    return True
