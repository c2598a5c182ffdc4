class Refusal(Exception):
    """A rule says no. The message is for the person who asked, and says what to do instead.

    With `field`, a form shows it beside that field.
    """

    def __init__(self, message: str, field: str | None = None) -> None:
        super().__init__(message)
        self.message = message
        self.field = field
