"""Runs the examples whose results the site shows.

`python -m docs._ext.examples` runs the tutorial and then the gallery's scripts, in one folder, so
that the gallery draws on the tutorial's wind field. Given a notebook, it runs that instead.
"""

import io
import json
import os
import re
import shlex
import shutil
import sys
import tempfile
import time
from contextlib import chdir, redirect_stderr, redirect_stdout
from importlib.metadata import version
from pathlib import Path
from typing import Any

DOCS = Path(__file__).resolve().parents[1]
RESULTS = DOCS / "_build" / "examples"
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```\n", re.DOTALL | re.MULTILINE)
HERE_DOCUMENT = re.compile(r"^cat > (\S+) <<END\n(.*?)^END$", re.DOTALL | re.MULTILINE)
SCRIPTS = sorted((DOCS / "gallery").glob("*.*"))
LANGUAGES = {".py": "python", ".sh": "sh"}


def run_block(kind: str, text: str, names: dict[str, Any]) -> None:
    """Run python or sh, or save TOML that starts with `# name.toml`. Other kinds are only shown."""
    from tomo._cli import run

    if kind == "python":
        exec(compile(text, "<example>", "exec"), names)
    elif kind == "toml" and (saved := re.match(r"# (\S+\.toml)", text)):
        Path(saved[1]).write_text(text, encoding="utf-8")
    elif kind == "sh":
        for name, content in HERE_DOCUMENT.findall(text):
            Path(name).write_text(content, encoding="utf-8")
        for line in HERE_DOCUMENT.sub("", text).replace("\\\n", " ").splitlines():
            if not (words := shlex.split(line, comments=True)):
                continue
            if words[0] != "tomo":
                raise ValueError(f"{line} cannot be checked: fence it as console")
            if code := run(words[1:]):
                raise RuntimeError(f"{line} ended with exit code {code}")


def _recorded(kind: str, text: str, names: dict[str, Any]) -> dict[str, Any]:
    """What a block prints, and the figures that it saves."""
    before, printed = set(Path().glob("*.png")), io.StringIO()
    try:
        with redirect_stdout(printed), redirect_stderr(printed):
            run_block(kind, text, names)
    except Exception:
        print(text, printed.getvalue(), file=sys.stderr)
        raise
    lines = [line.rstrip() for line in printed.getvalue().splitlines() if "━━" not in line]
    figures = sorted(map(str, set(Path().glob("*.png")) - before))
    return {"printed": "\n".join(lines).strip("\n"), "figures": figures}


def run_tutorial_and_gallery() -> None:
    import matplotlib as mpl

    mpl.use("agg")
    shutil.rmtree(folder := RESULTS / "work", ignore_errors=True)
    folder.mkdir(parents=True)
    names: dict[str, Any] = {}
    blocks = BLOCK.findall((DOCS / "tutorial.md").read_text(encoding="utf-8"))
    with chdir(folder):
        results: dict[str, Any] = {"tutorial": [_recorded(*block, names) for block in blocks]}
        for script in SCRIPTS:
            start, text = time.perf_counter(), script.read_text(encoding="utf-8")
            results[script.name] = _recorded(LANGUAGES[script.suffix], text, {})
            if not results[script.name]["figures"]:
                raise RuntimeError(f"{script.name} saves no new PNG file")
            print(f"{script.name}: {time.perf_counter() - start:.0f} s", flush=True)
    (RESULTS / "results.json").write_text(json.dumps(results), encoding="utf-8")


def run_notebook(path: Path) -> None:
    import nbformat
    from nbclient import NotebookClient
    from traitlets.config import Config

    notebook = nbformat.read(path, as_version=4)
    nbformat.validate(notebook)
    with tempfile.TemporaryDirectory() as folder:
        # The kernel listens on files in this folder, so it opens no port.
        config = Config(KernelManager={"transport": "ipc", "ip": f"{folder}/kernel"})
        NotebookClient(
            notebook, timeout=900, kernel_name="python3", record_timing=False, config=config
        ).execute(cwd=folder)
    RESULTS.mkdir(parents=True, exist_ok=True)
    nbformat.write(notebook, RESULTS / path.name)


if __name__ == "__main__":
    # Much of the time is compilation, which this halves. Another jaxlib may lack the flags.
    if version("jaxlib").startswith("0.10."):
        flags = "--xla_cpu_use_fusion_emitters=false --xla_backend_optimization_level=1"
        os.environ.setdefault("XLA_FLAGS", flags)
    if sys.argv[1:]:
        run_notebook(Path(sys.argv[1]))
    else:
        run_tutorial_and_gallery()
