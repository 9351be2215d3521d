"""Rendering the templates. Whatever is put into a page is escaped, and the page can fetch and run nothing."""

import math
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from orchestrator.common.console import clean, format_value
from orchestrator.common.versions import ecgswarm_version
from workers.files import write_atomically


def format_score(score: float | None) -> str:
    return "-" if score is None else f"{score:.3f}" if math.isfinite(score) else "undefined"


def _make_printable(value: object) -> object:
    return value if isinstance(value, Markup) else clean(str(value))


_TEMPLATES = Environment(
    loader=PackageLoader(__package__),
    autoescape=True,
    undefined=StrictUndefined,
    finalize=_make_printable,
    trim_blocks=True,
    lstrip_blocks=True,
)
_TEMPLATES.filters.update(score=format_score, value=format_value)


def render_template(template: str, **context: Any) -> str:
    """Render a file of `templates/`. A page extends `page.html`, and draws on the macros of `parts.html`."""
    return _TEMPLATES.get_template(template).render(version=ecgswarm_version(), **context)


def write_page(path: Path, template: str, **context: Any) -> None:
    page = render_template(template, **context)
    with write_atomically(path) as file:
        file.write(page.encode())
