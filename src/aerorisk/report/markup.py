"""HTML pages that need no network and run no script."""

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
from .drawing import picture


def render(template: str, **values: Any) -> str:
    environment = Environment(
        loader=FileSystemLoader(Path(__file__).with_name("templates")),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals["cell"] = lambda value: value if isinstance(value, str) else short(value, 4)
    environment.filters["unbroken"] = _unbroken
    return environment.get_template(template).render(values)


def _unbroken(text: str) -> Markup:
    """A browser would break 7e-11 at its sign."""
    return Markup(re.sub(r"-?[\d.]+e-\d+", r'<span class="short">\g<0></span>', str(escape(text))))


def drawn(section: Section) -> tuple[Section, str | None]:
    """With its picture as text. A plugin's figure that fails must not lose the report."""
    try:
        return section, section.draw and base64.b64encode(picture(section.draw)).decode()
    except (Exception, SystemExit) as error:
        said = f"could not be drawn ({type(error).__name__}: {error})"
        logging.getLogger("aerorisk").warning("the figure %r %s", section.title, said)
        return replace(section, text=f"{section.text} This figure {said}."), None
