"""Writes the reference from the docstrings, the commands and the run file's schema.

The pages of commands and keys are kept in the repository too, to be read without a build.
"""

import ast
import inspect
import itertools
import json
import re
import textwrap
import typing
from collections.abc import Iterator
from importlib import import_module
from typing import Any

from cyclopts import App, Parameter
from docutils import nodes
from pydantic import BaseModel
from pydantic.fields import FieldInfo
from sphinx.addnodes import pending_xref
from sphinx.application import Sphinx

import tomo
from docs._ext.examples import DOCS
from docs._ext.pages import toctree, write_page
from tomo._cli import _COMMANDS

PAGES = DOCS / "reference"
NOTICE = "<!-- Written by `make docs` from {}. Change it there. -->"


def public_names() -> dict[str, list[str]]:
    """Each public module's functions, classes and constants."""
    modules = [name for name in tomo.__all__ if inspect.ismodule(getattr(tomo, name))]
    names = {"tomo": [name for name in tomo.__all__ if name not in (*modules, "__version__")]}
    return names | {f"tomo.{module}": list(getattr(tomo, module).__all__) for module in modules}


def _returned_classes() -> list[type]:
    """Classes that users get from a public call, and never make themselves."""
    return [typing.get_type_hints(call)["return"] for call in (tomo.posterior, tomo.simulate)]


def api_pages() -> dict[str, str]:
    """A page for each module, and one for each of its names."""
    pages = {}
    for module, names in public_names().items():
        for name in names:
            thing = getattr(import_module(module), name)
            text = f".. currentmodule:: {module}\n\n"
            if inspect.isclass(thing):
                listed = not issubclass(thing, BaseModel) and "\nAttributes\n" not in (
                    inspect.getdoc(thing) or ""
                )
                text += f".. autoclass:: {name}\n" + "   :members:\n" * listed
            elif callable(thing):
                text += f".. autofunction:: {name}\n"
            else:
                text += f".. data:: {name}\n\n   A mapping with the keys {', '.join(thing)}.\n"
            for kind in _returned_classes():
                if inspect.isfunction(thing) and thing.__annotations__.get("return") in (
                    kind,
                    kind.__name__,
                ):
                    text += f"\n.. autoclass:: {kind.__module__}.{kind.__name__}()\n   :members:\n"
            title = f"{module}.{name}"
            pages[title] = f"{title}\n{'=' * len(title)}\n\n{text}"
        about = (inspect.getdoc(import_module(module)) or "").splitlines()[0]
        pages[module] = "\n".join(
            [
                f"{module}\n{'=' * len(module)}\n\n{about}\n\n.. currentmodule:: {module}\n",
                ".. autosummary::\n   :signatures: none\n",
                *(f"   {name}" for name in names),
                "\n.. toctree::\n   :hidden:\n",
                *(f"   {name} <{module}.{name}>" for name in names),
            ]
        )
    return pages


def commands_page() -> str:
    """The help of every command, in the order of `tomo --help`."""
    parts = ["# Commands", "`tomo COMMAND --help` prints the same. A user's mistake exits with 2."]
    for heading, group in _COMMANDS.items():
        app = App(name="tomo", version_flags=(), default_parameter=Parameter(negative=()))
        for name in group:
            app.command(getattr(import_module(f"tomo._cli.{name}"), name), name=name)
        text = app.generate_docs(output_format="markdown")
        text = re.sub(r"^##", "###", text[text.index("\n## tomo ") :], flags=re.MULTILINE)
        text = text.replace(" -m sphinx", "")  # cyclopts names the running module in each usage.
        text = re.sub(r", --(no|empty)-[\w-]+", "", text).replace(" *[default: False]*", "")
        text = re.sub(
            r"^Example: (.+?)\n\n",
            lambda found: f"```console\n$ {' '.join(found[1].split())}\n```\n\n",
            text,
            flags=re.MULTILINE | re.DOTALL,
        )
        parts += [f"## {heading}", text]
    return "\n\n".join(part.strip() for part in parts)


def _meanings(table: type[BaseModel]) -> dict[str, str]:
    """The docstring under each key."""
    (definition,) = ast.parse(textwrap.dedent(inspect.getsource(table))).body
    return {
        ast.unparse(key.target): " ".join(ast.literal_eval(after.value).split())
        for key, after in itertools.pairwise(definition.body)
        if isinstance(key, ast.AnnAssign) and isinstance(after, ast.Expr)
    }


def _parts(annotation: Any) -> Iterator[Any]:
    yield annotation
    for argument in typing.get_args(annotation):
        yield from _parts(argument)


def _inner_table(field: FieldInfo) -> type[BaseModel] | None:
    kinds = (part for part in _parts(field.annotation) if not typing.get_origin(part))
    return next((k for k in kinds if inspect.isclass(k) and issubclass(k, BaseModel)), None)


def run_file_tables(
    table: type[BaseModel] = tomo.Config, path: str = ""
) -> Iterator[tuple[str, type[BaseModel]]]:
    """Every table of the run file, under its heading."""
    for key, field in table.model_fields.items():
        if inner := _inner_table(field):
            kind, name = typing.get_origin(field.annotation), f"{path}{key}"
            yield {dict: f"[{name}.NAME]", tuple: f"[[{name}]]"}.get(kind, f"[{name}]"), inner
            yield from run_file_tables(inner, f"{name}.")


def run_file_keys(table: type[BaseModel]) -> Iterator[tuple[str, str, str]]:
    """Each key of a table, with its default and its meaning."""
    meanings, defaults = _meanings(table), table.model_construct().model_dump(mode="json")
    for key, field in table.model_fields.items():
        if _inner_table(field):
            continue
        value, meaning = defaults.get(key), meanings.get(key, "")
        value = round(value, 4) if isinstance(value, float) else value
        default = "required" if field.is_required() else f"`{json.dumps(value)}`"
        literals = [p for p in _parts(field.annotation) if typing.get_origin(p) is typing.Literal]
        if len(choices := [choice for part in literals for choice in typing.get_args(part)]) > 1:
            meaning += f" One of {', '.join(f'`{json.dumps(choice)}`' for choice in choices)}."
        yield key, default.replace("`null`", ""), meaning.strip()


def keys_page() -> str:
    parts = [
        "# Run-file keys",
        "Every table is optional, and speeds are in m/s. "
        "[The run file](../run-file.md) says how to choose the main settings.",
    ]
    for heading, table in run_file_tables():
        rows = [f"| `{key}` | {value} | {text} |" for key, value, text in run_file_keys(table)]
        parts += [f"## `{heading}`", inspect.getdoc(table) or ""]
        parts.append("\n".join(["| Key | Default | Meaning |", "|---|---|---|", *rows]))
    return "\n\n".join(parts)


def _write_reference(_app: Sphinx) -> None:
    write_page(PAGES / "commands.md", NOTICE.format("tomo/_cli"), commands_page())
    write_page(PAGES / "keys.md", NOTICE.format("tomo/_config"), keys_page())
    for name, text in api_pages().items():
        write_page(PAGES / "api" / f"{name}.rst", text)
    modules = [f"/reference/api/{module}" for module in public_names()]
    write_page(PAGES / "api" / "modules.txt", toctree(modules).replace(":hidden:", ":maxdepth: 1"))


def _link_names(_app: Sphinx, page: nodes.document) -> None:
    """Make code that is a public name, such as `tomo.retrieve`, a link to its reference."""
    names = {f"{module}.{name}" for module, names in public_names().items() for name in names}
    for code in list(page.findall(nodes.literal)):
        plain = not isinstance(code.parent, nodes.reference | nodes.title | pending_xref)
        if plain and (name := code.astext()) in names:
            link = pending_xref("", code.deepcopy(), refdomain="py", reftype="obj", reftarget=name)
            code.replace_self(link)


def setup(app: Sphinx) -> dict[str, Any]:
    app.connect("doctree-read", _link_names)
    app.connect("builder-inited", _write_reference)
    return {"parallel_read_safe": True}
