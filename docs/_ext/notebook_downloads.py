"""Offer each tutorial as a Jupyter notebook, under its title."""

import shutil
from pathlib import Path
from typing import Any

from sphinx.application import Sphinx


def offer(app: Sphinx, page: str, template: str, context: dict[str, Any], doctree: Any) -> None:
    executed = Path(app.env.mystnb_config.output_folder) / f"{page}.ipynb"  # type: ignore[attr-defined]
    if not executed.exists():
        return
    (Path(app.outdir) / page).parent.mkdir(parents=True, exist_ok=True)
    shutil.copyfile(executed, Path(app.outdir) / f"{page}.ipynb")
    link = f'<p><a class="reference download" href="{executed.name}" download>Download as a notebook</a></p>'
    context["body"] = context["body"].replace("</h1>", f"</h1>{link}", 1)


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("html-page-context", offer)
    return {"parallel_read_safe": True}
