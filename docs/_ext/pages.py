"""Writing generated pages."""

from pathlib import Path


def write_page(path: Path, *parts: str) -> None:
    """Write paragraphs, leaving an unchanged page alone so that Sphinx need not read it again."""
    text = "\n\n".join(part.strip("\n") for part in parts if part) + "\n"
    if not path.exists() or path.read_text(encoding="utf-8") != text:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text, encoding="utf-8")


def toctree(names: list[str], caption: str = "") -> str:
    options = [":hidden:", *([f":caption: {caption}"] if caption else [])]
    return "\n".join(["```{toctree}", *options, "", *names, "```"])
