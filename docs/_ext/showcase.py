"""Puts the results of `examples` into the tutorial, and makes the gallery of them."""

import base64
import json
import re
from typing import Any

from sphinx.application import Sphinx

from docs._ext.examples import BLOCK, DOCS, LANGUAGES, RESULTS, SCRIPTS
from docs._ext.pages import toctree, write_page

PAGES = DOCS / "examples"
NOTEBOOKS = sorted((DOCS.parent / "notebooks").glob("*.ipynb"))


def _results() -> dict[str, Any]:
    return json.loads((RESULTS / "results.json").read_text(encoding="utf-8"))


def _figures(result: dict[str, Any]) -> str:
    return "\n\n".join(
        f"![The figure {name}](/_build/examples/work/{name})" for name in result["figures"]
    )


def _printed(result: dict[str, Any]) -> str:
    text = result["printed"]
    return text and f"```{{code-block}} text\n:class: printed\n\n{text}\n```"


def _cards(cards: list[tuple[str, str, str]], caption: str) -> str:
    items = [
        f"```{{grid-item-card}} {title}\n:img-top: {image}\n:link: {page}\n:link-type: doc\n```"
        for title, page, image in cards
    ]
    grid = "\n".join(["````{grid} 1 2 3 3", ":gutter: 3", "", *items, "````"])
    return f"## {caption}\n\n{grid}\n\n{toctree([page for _, page, _ in cards], caption)}"


def _write_gallery(_app: Sphinx) -> None:
    results, scripts, notebooks = _results(), [], []
    for script in SCRIPTS:
        # A script opens with a comment: its title, and then what it shows.
        comment, code = script.read_text(encoding="utf-8").split("\n\n", 1)
        title, *about = (line.lstrip("# ") for line in comment.splitlines())
        name, result = script.stem.lstrip("0123456789_"), results[script.name]
        block = f"```{LANGUAGES[script.suffix]}\n{code}```"
        parts = f"# {title}", "\n".join(about), _figures(result), block, _printed(result)
        write_page(PAGES / f"{name}.md", *parts)
        scripts.append(
            (title, f"/examples/{name}", f"/_build/examples/work/{result['figures'][0]}")
        )
    for path in NOTEBOOKS:
        write_page(PAGES / path.name, text := (RESULTS / path.name).read_text(encoding="utf-8"))
        cells = json.loads(text)["cells"]
        shown = [output.get("data", {}) for cell in cells for output in cell.get("outputs", ())]
        if not (images := [data["image/png"] for data in shown if "image/png" in data]):
            raise RuntimeError(f"{path.name} draws nothing")
        (RESULTS / f"{path.stem}.png").write_bytes(base64.b64decode(images[0]))
        title = cells[0]["source"][0].strip("# \n")
        notebooks.append((title, f"/examples/{path.stem}", f"/_build/examples/{path.stem}.png"))
    write_page(PAGES / "cards.txt", _cards(scripts, "Scripts"), _cards(notebooks, "Notebooks"))


def _add_results(app: Sphinx, page: str, source: list[str]) -> None:
    source[0] = source[0].replace("](../notebooks/", "](/examples/")
    if page == "tutorial":
        app.env.note_dependency(str(RESULTS / "results.json"))
        results = iter(_results()["tutorial"])

        def with_result(block: re.Match[str]) -> str:
            result = next(results)
            return f"{block[0]}\n{_printed(result)}\n\n{_figures(result)}\n"

        source[0] = BLOCK.sub(with_result, source[0])


def setup(app: Sphinx) -> dict[str, Any]:
    app.connect("builder-inited", _write_gallery)
    app.connect("source-read", _add_results)
    return {"parallel_read_safe": True}
