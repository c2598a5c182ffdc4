"""Opens the zip archive of XML parts that an xlsx or ods file is, in bounded time and memory."""

import io
import zipfile
from collections.abc import Collection, Iterator
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from app.adapters.sheets import limits
from app.adapters.sheets.limits import Damaged, Encrypted, UnpacksTooLarge

CHUNK = 64 * 1024
PART_SIGNATURE = b"PK\x01\x02"  # begins each entry in the archive's directory


class Archive:
    def __init__(self, data: bytes) -> None:
        if data.count(PART_SIGNATURE) > limits.MAX_PARTS:  # before `zipfile` lists them all
            raise UnpacksTooLarge
        self.zip = zipfile.ZipFile(io.BytesIO(data))
        self.parts = {_plain(part.filename): part for part in self.zip.infolist()}
        _check_parts(self.zip.infolist())

    def __contains__(self, path: str) -> bool:
        return _plain(path) in self.parts

    def elements(
        self, path: str, *, whole: Collection[str] = (), opening: Collection[str] = ()
    ) -> Iterator[Element]:
        """Yield the elements of a part that have one of these tags, in their order.

        Those in `whole` come with their content, and those in `opening` with their attributes
        alone. A tag has no namespace. An attribute that has one is named "NAMESPACE name".
        """
        parser = _Parser(whole, opening)
        with self.zip.open(self.parts[_plain(path)]) as part:
            while chunk := part.read(CHUNK):
                yield from parser.feed(chunk)
            yield from parser.feed(b"")

    def pieces(self, path: str, end: bytes) -> Iterator[bytes]:
        """Yield a part's bytes, cut at each `end`. This is far quicker than parsing them."""
        rest = b""
        with self.zip.open(self.parts[_plain(path)]) as part:
            while len(rest) <= limits.MAX_ROW_LENGTH and (chunk := part.read(limits.MB)):
                *pieces, rest = (rest + chunk).split(end)
                yield from pieces


def _plain(path: str) -> str:
    return path.replace("\\", "/").lstrip("/").lower()


def _check_parts(parts: list[zipfile.ZipInfo]) -> None:
    """Judge the sizes that the archive declares. `zipfile` unpacks no more than those."""
    if sum(part.file_size for part in parts) > limits.MAX_UNPACKED:
        raise UnpacksTooLarge
    for part in parts:
        if part.file_size > 10 * limits.MB + limits.MAX_PACKING_RATIO * part.compress_size:
            raise UnpacksTooLarge
        if part.flag_bits & 1:
            raise Encrypted
        # The other methods unpack any amount in one step, and no spreadsheet uses them.
        if part.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise Damaged


class _Parser:
    """Builds the wanted elements and forgets the rest.

    `ElementTree.iterparse` would expand entities, and keep whatever lies between the rows.
    """

    def __init__(self, whole: Collection[str], opening: Collection[str]) -> None:
        self.whole = whole
        self.opening = opening
        self.found: list[Element] = []
        self.builder: TreeBuilder | None = None  # while a whole element is being read
        self.builder_depth = 0
        self.builder_start = 0
        self.depth = 0
        self.element_count = 0
        self.byte_count = 0
        self.names: dict[str, str] = {}  # expat lists here each name that it has to keep
        self.expat = expat.ParserCreate(namespace_separator=" ", intern=self.names)
        self.expat.buffer_text = True
        self.expat.StartElementHandler = self._start
        self.expat.EndElementHandler = self._end
        self.expat.StartNamespaceDeclHandler = lambda prefix, uri: None  # so it lists these too
        self.expat.StartDoctypeDeclHandler = self._refuse_doctype

    def feed(self, chunk: bytes) -> list[Element]:
        """Return the elements that this chunk completes. An empty chunk ends the part."""
        self.found = []
        self.expat.Parse(chunk, not chunk)
        self.byte_count += len(chunk)
        kept_from = self.builder_start if self.builder else self.expat.CurrentByteIndex
        if (
            self.byte_count - kept_from > limits.MAX_ROW_LENGTH
            or self.depth > limits.MAX_DEPTH
            or self.element_count > limits.MAX_ELEMENTS
            or len(self.names) > limits.MAX_XML_NAMES
        ):
            raise UnpacksTooLarge
        return self.found

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        self.depth += 1
        self.element_count += 1
        tag = name.rpartition(" ")[2]
        if self.builder:
            self.builder.start(tag, attributes)
        elif tag in self.whole:
            self.builder = TreeBuilder()
            self.builder.start(tag, attributes)
            self.builder_depth = self.depth
            self.builder_start = self.expat.CurrentByteIndex
            self.expat.CharacterDataHandler = self.builder.data
        elif tag in self.opening:
            self.found.append(Element(tag, attributes))

    def _end(self, name: str) -> None:
        if self.builder:
            element = self.builder.end(name.rpartition(" ")[2])
            if self.depth == self.builder_depth:
                self.found.append(element)
                self.builder = None
                self.expat.CharacterDataHandler = None
        self.depth -= 1

    def _refuse_doctype(self, *declaration: object) -> None:
        raise Damaged
