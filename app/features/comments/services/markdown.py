"""Turns a comment's Markdown into HTML that is safe to show.

HTML in a comment stays text. There are no images, which would tell a stranger's server who reads,
and no headings, which would belong to the page's outline.
"""

import re
from collections.abc import Collection, Iterator
from functools import cache
from typing import TYPE_CHECKING, Any

from markupsafe import Markup, escape

if TYPE_CHECKING:
    from markdown_it import MarkdownIt

SAFE_LINK = re.compile(r"(https?://|mailto:)", re.IGNORECASE)


def to_html(text: str, mentions: Collection[str] = ()) -> Markup:
    """Render a comment, with these words marked as mentions."""
    return Markup(_parser().render(text, {"mentions": mentions}))  # noqa: S704


def prose_of(text: str) -> Iterator[str]:
    """Yield the stretches of plain text, without code and the addresses of links."""
    for block in _parser().parse(text):
        yield from (token.content for token in block.children or [] if token.type == "text")


@cache
def _parser() -> "MarkdownIt":
    from markdown_it import MarkdownIt  # only a page with comments pays for the import

    class Parser(MarkdownIt):
        def validateLink(self, url: str) -> bool:  # noqa: N802
            return bool(SAFE_LINK.match(url))

    parser = Parser("commonmark", {"html": False, "breaks": True})
    parser.enable("strikethrough").disable(["heading", "lheading", "image"])
    parser.add_render_rule("link_open", _render_link)
    parser.add_render_rule("text", _render_text)
    return parser


def _render_link(renderer: Any, tokens: Any, index: int, options: Any, env: Any) -> Any:
    tokens[index].attrSet("rel", "nofollow noopener noreferrer ugc")
    return renderer.renderToken(tokens, index, options, env)


def _render_text(renderer: Any, tokens: Any, index: int, options: Any, env: Any) -> str:
    html = str(escape(tokens[index].content))
    longest_first = sorted(env["mentions"], key=len, reverse=True)
    if not longest_first:
        return html
    any_mention = "|".join(re.escape(escape(words)) for words in longest_first)
    return re.sub(rf"(?<!\w)({any_mention})(?!\w)", r'<span class="mention">\1</span>', html)
