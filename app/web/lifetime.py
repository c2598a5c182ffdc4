"""A request starts clean, lasts until its body has been sent, and leaves nothing behind.

It runs in a context of its own, so what it leaves open never reaches its thread's next request.
"""

from collections.abc import Iterable, Iterator
from contextvars import ContextVar
from inspect import isgenerator
from typing import TYPE_CHECKING, Any

from flask import Flask, Response, has_app_context, has_request_context, request, request_finished
from flask.ctx import AppContext, RequestContext
from flask.globals import app_ctx, request_ctx

from app.models import db
from app.models.blocks import clean_context

if TYPE_CHECKING:
    from _typeshed.wsgi import StartResponse, WSGIApplication, WSGIEnvironment

KEY = "app.lifetime"
_pushed: ContextVar[tuple[object, ...]] = ContextVar("pushed", default=())


class _EndsWhereItBegan:
    """The collector may end a generator's context in the middle of another request.

    Flask would then run the teardown functions on that one, which would lose its scope and session.
    """

    def push(self) -> None:
        _pushed.set((*_pushed.get(), self))
        super().push()  # type: ignore[misc]

    def pop(self, *error: Any, **named: Any) -> None:
        if self in (pushed := list(_pushed.get())):
            pushed.remove(self)
            _pushed.set(tuple(pushed))
            super().pop(*error, **named)  # type: ignore[misc]


class OwnAppContext(_EndsWhereItBegan, AppContext):
    pass


class OwnRequestContext(_EndsWhereItBegan, RequestContext):
    pass


def init_app(app: Flask) -> None:
    inner = app.wsgi_app

    def serve(environ: "WSGIEnvironment", start_response: "StartResponse") -> Iterable[bytes]:
        environ[KEY] = lifetime = Lifetime(app)
        return lifetime.serve(inner, environ, start_response)

    app.wsgi_app = serve  # type: ignore[method-assign]
    app.teardown_request(_note_error)
    request_finished.connect(_keep_for_streaming, app)


class Lifetime:
    """For a streamed response it is the body too, and reads each piece inside the request."""

    def __init__(self, app: Flask) -> None:
        self.app, self.context = app, clean_context()
        self.around = _current_contexts()
        self.body: Iterable[bytes] = ()
        self.is_streamed = False
        self.error: BaseException | None = None

    def serve(
        self, inner: "WSGIApplication", environ: "WSGIEnvironment", start_response: "StartResponse"
    ) -> Iterable[bytes]:
        # Flask would use one that has been left open, and with it an earlier `g` and `db.session`.
        self.context.run(self.app.app_context().push)
        try:
            self.body = self.context.run(inner, environ, start_response)
        except BaseException:
            self.is_streamed = False
            raise
        finally:
            del environ[KEY]
            if not self.is_streamed:
                self.context.run(self._end)
        return self if self.is_streamed else self.body

    def __iter__(self) -> Iterator[bytes]:
        try:
            pieces = self.context.run(iter, self.body)
            while (piece := self.context.run(next, pieces, None)) is not None:
                yield piece
        except Exception as error:
            self.error = error
            raise
        finally:
            self.close()

    def close(self) -> None:
        if self.is_streamed:
            self.is_streamed = False
            try:
                self.context.run(getattr(self.body, "close", lambda: None))
            finally:
                self.context.run(self._end)

    def _end(self) -> None:
        """Ours, and any that a half-read generator has left: it would end someone else's later."""
        while (inner := _current_contexts()) != self.around:
            (inner[0] if inner[0] is not self.around[0] else inner[1]).pop(self.error)


def _current_contexts() -> tuple[Any, Any]:
    return (
        request_ctx._get_current_object() if has_request_context() else None,  # type: ignore[attr-defined]
        app_ctx._get_current_object() if has_app_context() else None,  # type: ignore[attr-defined]
    )


def _keep_for_streaming(app: Flask, response: Response) -> None:
    is_file = response.direct_passthrough and not isgenerator(response.response)
    if response.is_streamed and not is_file and (lifetime := request.environ.get(KEY)):
        lifetime.is_streamed = True
        request_ctx.push()  # once more, so that Flask's own pop does not end it
        # A test's `with client:` would push it again from outside, while it is still in use.
        request.environ.pop("werkzeug.debug.preserve_context", None)
        if response.content_length is not None:  # a stored file, which should hold no connection
            db.session.close()


def _note_error(error: BaseException | None) -> None:
    if error and (lifetime := request.environ.get(KEY)):
        lifetime.error = error
