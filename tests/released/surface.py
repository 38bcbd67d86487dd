"""List what programs may rely on, a fact a line: names, arguments, flags and run-file keys.

`0.1.0.txt` is the output of `python surface.py` with that release on the path.
"""

import dataclasses
import inspect
import typing
from importlib import import_module

from cyclopts import App
from pydantic import BaseModel

import tomo
from tomo._cli import COMMANDS


def surface():
    commands = ((name, getattr(import_module(f"tomo._cli.{name}"), name)) for name in COMMANDS)
    flags = [line for name, command in commands for line in flags_of(f"tomo {name}", command)]
    return sorted({*names_in("tomo", tomo), *flags, *keys_of("run file ", tomo.Config)})


def names_in(path, value):
    yield path
    if inspect.ismodule(value):
        for name in value.__all__:
            yield from names_in(f"{path}.{name}", getattr(value, name))
    elif inspect.isclass(value) and issubclass(value, BaseException | BaseModel):
        yield from (f"{path} is a {base.__name__}" for base in value.__bases__)
    elif inspect.isclass(value):
        fields = dataclasses.fields(value) if dataclasses.is_dataclass(value) else ()
        for name in {*vars(value), *(field.name for field in fields)}:
            if not name.startswith("_"):
                member = getattr(value, name, None)
                yield from names_in(f"{path}.{name}", member if callable(member) else None)
        if fields or issubclass(value, tuple):
            yield from arguments_of(path, value)
    elif callable(value):
        yield from arguments_of(path, value)


def arguments_of(path, function):
    for place, argument in enumerate(inspect.signature(function).parameters.values()):
        if argument.name.startswith("_"):
            continue
        if argument.kind in (argument.POSITIONAL_ONLY, argument.POSITIONAL_OR_KEYWORD):
            yield f"{path}({place}: {argument.name})"
        if argument.kind is not argument.POSITIONAL_ONLY:
            yield f"{path}({argument.name}=)"
        if argument.default is argument.empty and not str(argument).startswith("*"):
            yield f"{path} requires {argument.name}"


def flags_of(path, command):
    yield path
    if isinstance(command, App) and not command.default_command:
        for name in command:
            if not name.startswith("-"):
                yield from flags_of(f"{path} {name}", command[name])
        return
    app = command if isinstance(command, App) else App(default_command=command)
    for argument in app.assemble_argument_collection():
        if not argument.children:
            yield from (f"{path} {name}" for name in argument.names if "--no-" not in name)
            if argument.required:
                yield f"{path} requires {argument.name}"


def keys_of(path, hint):
    if inspect.isclass(hint) and issubclass(hint, BaseModel):
        for name, field in hint.model_fields.items():
            yield f"{path}{field.alias or name}"
            yield from keys_of(f"{path}{field.alias or name}.", field.annotation)
    for inner in typing.get_args(hint):
        yield from keys_of(path, inner)


if __name__ == "__main__":
    print("\n".join(line for line in surface() if "--empty-" not in line))
