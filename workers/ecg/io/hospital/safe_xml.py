"""XML from a user's file: no entities, nothing fetched, and a bounded size."""

import re
from pathlib import Path
from xml.etree.ElementTree import Element

from workers.ecg.io.decode import decode_text
from workers.ecg.limits import MAX_XML_BYTES, MAX_XML_PARTS, check_size
from workers.errors import UserError

_DECLARED_ENCODING = re.compile(rb"<\?xml[^>]{0,100}encoding=[\"']([\w-]{1,30})")


def parse_xml(path: Path) -> Element:
    """Return the root of a document, with no namespace in any tag."""
    from defusedxml.ElementTree import fromstring

    check_size(path, MAX_XML_BYTES)
    text = _decode(path.read_bytes(), str(path))
    if text.count("<") + text.count("=") > MAX_XML_PARTS:
        raise UserError(f"{path} has over {MAX_XML_PARTS:,} tags and attributes, which is the limit.")
    # A declared attribute is copied to every element, so it can fill memory just as an entity can.
    if "<!ENTITY" in text or "<!ATTLIST" in text:
        raise UserError(
            f"{path} declares XML entities or attributes, which are not safe to expand. "
            "Export it without its DOCTYPE."
        )
    root: Element = fromstring(text.lstrip())
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    return root


def _decode(raw: bytes, where: str) -> str:
    """Decode the document here, since the parser knows no multi-byte code page."""
    declared = _DECLARED_ENCODING.match(raw)
    if declared and not declared[1].upper().startswith(b"UTF"):
        return raw.decode(declared[1].decode(), "replace")
    return decode_text(raw, where)


def find_text(element: Element, path: str) -> str:
    return element.findtext(path, "").strip()


def find_attribute(element: Element, path: str, name: str) -> str:
    found = element.find(path)
    return "" if found is None else found.get(name, "").strip()
