"""The patches in tests/support/speed.py give what the libraries would."""

import pytest
from flask import Flask, request
from markupsafe import Markup
from werkzeug.local import LocalProxy
from wtforms.widgets import Input


def test_an_inputs_attributes_are_remembered_only_if_they_cannot_differ():
    class Changing(str):
        __slots__ = ()
        readings = iter(["one", "two"])

        def __html__(self):
            return next(self.readings)

    values = [True, 1, "<", Markup("<"), Changing(), Changing()]
    shown = [Input.html_params(a=value) for value in values]
    assert shown == ["a", 'a="1"', 'a="&lt;"', 'a="<"', 'a="one"', 'a="two"']


def test_a_proxy_follows_its_context_and_keeps_what_is_its_own():
    class Labelled(LocalProxy):
        label = "its own"

    proxy = Labelled(lambda: request)
    for path in ("/one", "/two"):
        with Flask(__name__).test_request_context(path) as context:
            assert (request.path, proxy.path, proxy.label) == (path, path, "its own")
            assert request._get_current_object() is context.request
    with pytest.raises(RuntimeError, match="outside of request context"):
        _ = request.path
