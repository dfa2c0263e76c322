"""A hook for MkDocs that copies into the site the examples to which the pages link."""

import re
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File

ROOT = Path(__file__).parents[1]
# A link that leaves the folder of the manual.
OUTSIDE_LINK = re.compile(r"\]\(\.\./([^)#]+)\)")


def on_files(files: Any, config: Any) -> None:
    texts = [page.read_text(encoding="utf-8") for page in (ROOT / "docs").glob("*.md")]
    for name in sorted(set(OUTSIDE_LINK.findall("".join(texts)))):
        files.append(File.generated(config, f"examples/{name}", abs_src_path=str(ROOT / name)))


def on_page_markdown(markdown: str, **_: Any) -> str:
    return OUTSIDE_LINK.sub(r"](examples/\1)", markdown)
