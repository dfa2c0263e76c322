"""Rendering HTML pages that need no network and run no script."""

import base64
import logging
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined
from markupsafe import Markup, escape

from ..core.digits import short
from ..core.sections import Section
from .drawing import render_png


def render_template(template: str, **values: Any) -> str:
    """Render a file of the `templates` folder, with every value escaped."""
    environment = Environment(
        loader=FileSystemLoader(Path(__file__).with_name("templates")),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals["format_cell"] = _format_cell
    environment.filters["keep_numbers_whole"] = _keep_numbers_whole
    environment.filters["css_string"] = _css_string
    return environment.get_template(template).render(values)


def _format_cell(value: str | float | None) -> str:
    return value if isinstance(value, str) else short(value, 4)


def _css_string(text: str) -> Markup:
    """Quote text for a style sheet, with every character escaped that is not a letter or digit."""
    return Markup('"{}"'.format(re.sub(r"[^A-Za-z0-9]", lambda c: f"\\{ord(c[0]):06x}", text)))


def _keep_numbers_whole(text: str) -> Markup:
    """Escape text, and stop the browser from breaking inside a number, such as 7e-11."""
    return Markup(
        re.sub(
            r"(?<![\w#.])(\d{4}-\d\d-\d\d|-?\d[\d.,]*(e-?\d+)?)(?![\w;])",
            _unbreakable,
            str(escape(text)),
        )
    )


def _unbreakable(number: re.Match[str]) -> str:
    return f'<span class="short">{number[0]}</span>' if len(number[0]) > 3 else number[0]


def render_figure(section: Section) -> tuple[Section, str | None]:
    """Return the section and its figure as a base64 PNG image, or None if it has no figure.

    If drawing fails, the section's text says so: a plugin's figure must not prevent the report.
    """
    if not section.draw:
        return section, None
    try:
        return section, base64.b64encode(render_png(section.draw)).decode()
    except (Exception, SystemExit) as error:
        problem = f"could not be drawn ({type(error).__name__}: {error})"
        logging.getLogger("aerorisk").warning("the figure %r %s", section.title, problem)
        return replace(section, text=f"{section.text} This figure {problem}."), None
