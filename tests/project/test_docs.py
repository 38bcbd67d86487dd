"""The examples in the guides and docstrings run, and the reference is complete.

A page's python and sh blocks run in order in one empty folder. The tutorial, the gallery and the
notebooks are run by `make docs` instead.
"""

import doctest
import glob
import importlib
import inspect
import re
import shlex
from pathlib import Path

import jax
import pytest
from cyclopts import App

import tomo
from docs._ext import reference
from docs._ext.examples import BLOCK, run_block
from tomo._cli import COMMANDS

ROOT = Path(__file__).resolve().parents[2]
PAGES = sorted((ROOT / "docs").glob("*.md"))
GUIDES = [page for page in PAGES if page.stem != "tutorial"]
WITH_DOCTESTS = sorted(
    ".".join(path.relative_to(ROOT).with_suffix("").parts)
    for path in map(Path, glob.glob(f"{ROOT}/tomo/**/*.py", recursive=True))  # noqa: PTH207 (links)
    if ">>>" in path.read_text(encoding="utf-8")
)
MODULES = [tomo, *filter(inspect.ismodule, (getattr(tomo, name) for name in tomo.__all__))]
PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in MODULES
    for name in module.__all__
    if name != "__version__" and not inspect.ismodule(getattr(module, name))
}
FUNCTIONS = [name for name, thing in PUBLIC.items() if inspect.isfunction(inspect.unwrap(thing))]
WITHOUT_A_PAPER = re.compile(
    r"\.(read|plot|load_|pmse\.simulate|validate|animate|report|solar_zenith_angle)"
)


@pytest.fixture(autouse=True)
def single_precision_afterwards():
    """Some examples turn on 64-bit numbers for the whole process."""
    yield
    jax.config.update("jax_enable_x64", False)


@pytest.mark.parametrize("page", GUIDES, ids=lambda page: page.stem)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "example"}
    for kind, text in BLOCK.findall(page.read_text(encoding="utf-8")):
        run_block(kind, text, names)


@pytest.mark.parametrize("name", WITH_DOCTESTS)
def test_docstring_examples(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    module = importlib.import_module(name.removesuffix(".__init__"))
    assert doctest.testmod(module, optionflags=doctest.ELLIPSIS).failed == 0


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_public_function_documents_every_parameter_and_its_result(name):
    _, *parts = re.split(r"^(\w[\w ]+)\n---+\n", inspect.getdoc(PUBLIC[name]), flags=re.MULTILINE)
    sections = dict(zip(parts[::2], parts[1::2], strict=True))
    entries = re.findall(r"^(\S[\w*, ]*?)(?: : .*)?\n +\S", sections["Parameters"], re.MULTILINE)
    documented = {word.strip("* ") for entry in entries for word in entry.split(",")}
    signature = inspect.signature(PUBLIC[name])
    named = {key for key, one in signature.parameters.items() if one.kind != one.VAR_KEYWORD}
    if len(named) == len(signature.parameters):
        assert documented == named
    else:
        assert documented > named
    assert "Returns" in sections or signature.return_annotation is None
    assert ">>>" in sections["Examples"]
    assert "References" in sections or WITHOUT_A_PAPER.search(name)


def test_every_public_name_is_in_the_reference():
    pages = reference.api_pages()
    for name, thing in PUBLIC.items():
        module, member = name.rsplit(".", 1)
        assert f":: {member}\n" in pages[name] and f"<{name}>" in pages[module]
        assert member.isupper() or thing.__doc__, name


def test_every_key_of_the_run_file_has_a_meaning():
    tables = dict(reference.run_file_tables())
    assert {"[prior]", "[links.NAME]", "[simulation.turbulence]"} <= tables.keys()
    for heading, table in tables.items():
        for key, _, meaning in reference.run_file_keys(table):
            assert meaning, f"{heading} {key}"


@pytest.mark.parametrize("name", COMMANDS)
def test_a_command_has_an_example_and_the_manual_spells_its_options_rightly(name):
    app = App()
    app.command(getattr(importlib.import_module(f"tomo._cli.{name}"), name), name=name)
    described = app.generate_docs(output_format="markdown")
    examples = re.findall(r"^Example: (.+?)\n\n", described, re.MULTILINE | re.DOTALL)
    assert len(examples) == len(re.findall(r"^##+ \S+ \w", described, re.MULTILINE)) - 1 > 0
    for page in (ROOT / "README.md", *PAGES):
        text = page.read_text(encoding="utf-8").replace("\\\n", " ")
        examples += re.findall(rf"^(?:\$ )?(tomo {name} .*--.*)", text, re.MULTILINE)
    for example in examples:
        app.parse_args(shlex.split(example, comments=True)[1:], exit_on_error=False)


def test_links_lead_somewhere():
    for page in (ROOT / "README.md", *PAGES):
        for target in re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text(encoding="utf-8")):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"
