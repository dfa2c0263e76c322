"""HTML pages that need no network and run no script."""

import base64
import logging
from dataclasses import replace
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined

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
    return environment.get_template(template).render(values)


def drawn(section: Section) -> tuple[Section, str | None]:
    """With its picture as text. A plugin's figure that fails must not lose the report."""
    try:
        return section, section.draw and base64.b64encode(picture(section.draw)).decode()
    except Exception as error:
        said = f"could not be drawn ({type(error).__name__}: {error})"
        logging.getLogger("aerorisk").warning("the figure %r %s", section.title, said)
        return replace(section, text=f"{section.text} This figure {said}."), None
