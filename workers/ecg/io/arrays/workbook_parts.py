"""Measuring a workbook's XML before openpyxl, which holds a whole row, and every other part, in memory."""

import re
import zipfile
from contextlib import suppress
from pathlib import Path
from typing import NoReturn
from xml.parsers import expat

from workers.ecg.io.libraries import check_zip
from workers.ecg.limits import MAX_HEADER_BYTES, MAX_XML_BYTES, MAX_XML_PARTS
from workers.errors import UserError

MOST_ROWS = 2**20  # Excel's own limit

_HELD_PART = re.compile(r"(?:sharedStrings|styles|workbook|core|custom|Types\])\.xml$|\.rels$")
_UNREAD_PART = re.compile(r"xl/(?:calcChain|comments|(?:charts|drawings|externalLinks|media|pivot\w+)/)")
_MOST_TAGS_A_ROW = 4 * 2**14  # Excel has 2**14 columns, and a cell has a few tags.
_MOST_OTHER_TAGS = 200_000  # In one part, outside its rows. Excel allows 65,490 styles.
_MOST_TEXT_TAGS = 3 * MOST_ROWS  # Each row may have a shared text of its own, such as its time.
_TAGS_A_BYTE = 3  # Real sheets have under one tag for each byte of the file.


def check_parts(path: Path) -> None:
    sizes = check_zip(path)
    for name, size in sizes.items():
        limit = MAX_XML_BYTES if name.endswith("sharedStrings.xml") else MAX_HEADER_BYTES
        if size > limit and _HELD_PART.search(name):
            _refuse(path, f"a part, {name[:80]}, of over {limit >> 20} MiB")
    counter = _TagCounter(path)
    with zipfile.ZipFile(path) as archive:
        for name in sizes:
            if not _UNREAD_PART.match(name):
                counter.count(archive, name)


class _TagCounter:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._most_in_all = max(MAX_XML_PARTS, _TAGS_A_BYTE * path.stat().st_size)
        self._in_all = 0

    def count(self, archive: zipfile.ZipFile, name: str) -> None:
        most_others = _MOST_TEXT_TAGS if name.endswith("sharedStrings.xml") else _MOST_OTHER_TAGS
        rows = in_row = others = 0
        is_in_row = False

        def start(tag: str, _attributes: object) -> None:
            nonlocal rows, in_row, others, is_in_row
            self._in_all += 1
            if is_in_row:
                in_row += 1
            elif tag.rpartition(":")[2] == "row":
                rows, in_row, is_in_row = rows + 1, 0, True
            else:
                others += 1
            if in_row > _MOST_TAGS_A_ROW:
                _refuse(self._path, "a row of more cells than Excel's 16,384 columns")
            if rows > MOST_ROWS:
                _refuse(self._path, f"over {MOST_ROWS:,} rows in a sheet")
            if others > most_others:
                _refuse(self._path, f"over {most_others:,} tags in its part {name[:80]}")
            if self._in_all > self._most_in_all:
                _refuse(self._path, f"over {self._most_in_all:,} tags in so small a file")

        def end(tag: str) -> None:
            nonlocal is_in_row
            if tag == "row" or tag.endswith(":row"):
                is_in_row = False

        def refuse_doctype(*_declaration: object) -> None:
            raise ValueError("it declares a document type, as no workbook does")

        parser = expat.ParserCreate()
        parser.StartElementHandler, parser.EndElementHandler = start, end
        parser.StartDoctypeDeclHandler = refuse_doctype
        with archive.open(name) as part, suppress(expat.ExpatError):  # If it matters, openpyxl reports it.
            parser.ParseFile(part)


def _refuse(path: Path, excess: str) -> NoReturn:
    raise UserError(f"{path} has {excess}, which is the limit. Save the sheet as CSV.")
