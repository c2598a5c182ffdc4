from werkzeug.exceptions import NotFound


class Refusal(Exception):
    """A rule says no. The message is for the person who asked, and says what to do instead.

    With `field`, a form shows it beside that field.
    """

    def __init__(self, message: str, field: str | None = None) -> None:
        super().__init__(message)
        self.message = message
        self.field = field


class DeadLink(Refusal):
    """A link has expired, has been used or never existed. Nobody can tell which."""


class TooManyAttempts(Refusal):
    def __init__(self, message: str, retry_after: int) -> None:
        super().__init__(message)
        self.retry_after = retry_after


class Missing(NotFound):
    """A 404 whose page shows its description. Any other keeps that to itself."""
