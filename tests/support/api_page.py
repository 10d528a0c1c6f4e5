"""The manual's page on the Python API. `python tests/support/api_page.py` writes it again.

Signatures are read from the source rather than from `inspect`, whose text changes with Python's version.
"""

import ast
import functools
import importlib
import inspect
import re
import sys
import textwrap
from pathlib import Path

if __name__ == "__main__":
    sys.path[0] = str(Path(__file__).parents[1])

from support.interface import EVENTS, PACKAGES, RESULTS, UNPROMISED

PAGE = Path(__file__).parents[2] / "docs" / "reference" / "python.md"
WIDTH = 120
INTRODUCTION = """\
# Python API

This page lists every public function and class. For worked examples, start with the
[guide to reading](../guides/reading.md). The names and arguments here keep working from release to release. Anything
else in the packages may change.

The page is made from the source by `python tests/support/api_page.py`. To change an entry, edit its docstring.

Several functions share these arguments:

| Argument | Meaning |
|---|---|
| `cluster` | `ClusterOptions` that say where the work runs |
| `client` | A Dask client of your own to run on instead. jirei leaves it open |
| `storage_options` | Options for fsspec. They apply to each location that is a URL |
| `on_event` | A function that is called with each [event](#events), to show progress |

The signatures use these short names for types:

| Name | Stands for |
|---|---|
| `PathLike`, `Location` | A string or a path object |
| `PriorLike` | A `Prior`, or the path of its file |
| `Listener` | A function that takes one event |
| `Shape` | A tuple of integers |
| `Window` | A tuple with one slice for each axis. Each has both bounds and no step |"""
READERS = ("archive.reading.reader", "archive.layout.arrays", "archive.reading.file_costs")
MAGIC = ("__len__", "__iter__", "__contains__", "__getitem__", "__array__", "__enter__")
HIDDEN = {name.partition(".codec.")[2] for name in UNPROMISED}


@functools.cache
def _source(module):
    return inspect.getsource(sys.modules[module])


def _definition(value):
    return next(
        node for node in ast.parse(_source(value.__module__)).body if getattr(node, "name", "") == value.__name__
    )


def _text(node, module):
    """An annotation or a default, with no modules before names."""
    text = ast.unparse(node)
    if re.fullmatch(r"[A-Z_]+|[A-Z]\w+\.\w+", text):  # a constant, whose value says more than its name
        first, *rest = text.split(".")
        value = functools.reduce(getattr, rest, vars(sys.modules[module]).get(first, node))
        text = repr(value) if isinstance(value, int | float | str) else text
    return re.sub(r"(?<![\w'.])(?:[a-z]+\.)+(?=[A-Za-z])", "", text).replace("'", '"')


def _annotated(name, annotation, default, module):
    if annotation is not None:
        name += f": {_type(annotation, module)}"
    return name if default is None else f"{name} = {_text(default, module)}"


def _type(node, module):
    text = _text(node, module)
    return text if "Literal[" in text else text.replace('"', "")


def _default(node):
    """A field's default, as its user would write it."""
    if isinstance(node, ast.Call) and ast.unparse(node.func) == "field":
        given = {keyword.arg: keyword.value for keyword in node.keywords}
        return ast.Call(given["default_factory"], [], []) if "default_factory" in given else given.get("default")
    return node


def _parameters(arguments, module):
    def show(one, default=None, stars=""):
        return _annotated(stars + one.arg, one.annotation, default, module)

    placed = arguments.posonlyargs + arguments.args
    shown = list(map(show, placed, [None] * (len(placed) - len(arguments.defaults)) + arguments.defaults))
    if arguments.posonlyargs:
        shown.insert(len(arguments.posonlyargs), "/")
    if arguments.vararg or arguments.kwonlyargs:
        shown.append(show(arguments.vararg, stars="*") if arguments.vararg else "*")
    shown += map(show, arguments.kwonlyargs, arguments.kw_defaults)
    shown += [show(arguments.kwarg, stars="**")] if arguments.kwarg else []
    return [one for one in shown if one not in ("self", "cls")]


def _is_property(node):
    return any(ast.unparse(one).endswith("property") for one in node.decorator_list)


def _signature(name, node, module):
    returns = "" if node.returns is None or node.name == "__init__" else _type(node.returns, module)
    if _is_property(node):
        return f"{name}: {returns}"
    parameters, end = _parameters(node.args, module), f") -> {returns}" if returns else ")"
    if len(line := f"{name}({', '.join(parameters)}{end}") <= WIDTH - 4:
        return line
    return "\n".join([f"{name}(", *(f"    {one}," for one in parameters), end])


def _wrapped(text, indent=""):
    """Paragraphs are filled again. An item of a list starts a line."""
    return "\n\n".join(
        "\n".join(
            textwrap.fill(
                " ".join(item.split()),
                WIDTH,
                initial_indent=indent,
                subsequent_indent=indent + "  " * item.startswith("- "),
                break_on_hyphens=False,
                break_long_words=False,
            )
            for item in re.split(r"\n(?=- )", paragraph)
        )
        for paragraph in text.split("\n\n")
    )


def _block(text):
    return f"```text\n{text}\n```"


def _members(kind, is_built):
    """Each public field and method that a class has from jirei's own code: its name, its line and its description."""
    for base in reversed([base for base in kind.__mro__ if base.__module__.startswith("jirei.")]):
        module, lines = base.__module__, _source(base.__module__).splitlines()
        for node in _definition(base).body:
            if isinstance(node, ast.AnnAssign):
                default = _default(node.value) if is_built else None
                comment = lines[node.end_lineno - 1].partition("  # ")[2]
                line = _annotated(node.target.id, node.annotation, default, module)
                if line == "_: KW_ONLY":
                    yield "*", "*  # the fields below are given by name", ""
                else:
                    yield node.target.id, f"{line}  # {comment}" if comment else line, ""
            elif isinstance(node, ast.FunctionDef):
                name = kind.__name__ if node.name == "__init__" else node.name
                if "classmethod" in map(ast.unparse, node.decorator_list):
                    name = f"{kind.__name__}.{name}"
                note = "  # read-only" if is_built and _is_property(node) else ""
                yield node.name, _signature(name, node, module) + note, ast.get_docstring(node) or ""


def _class(kind, is_built):
    """`is_built` says whether users make one themselves, and so need its constructor and defaults."""
    special = (*MAGIC, "__init__") if is_built else MAGIC
    members = {
        name: f"{line}\n{_wrapped(description, '    ')}\n" if description else line
        for name, line, description in _members(kind, is_built)
        if (name in special or not name.startswith("_")) and f"{kind.__name__}.{name}" not in HIDDEN
    }
    parts = [_wrapped(ast.get_docstring(_definition(kind)) or "")]
    if issubclass(kind, Exception):
        parts.append(f"A subclass of {' and '.join(f'`{base.__name__}`' for base in kind.__bases__)}.")
    return [*parts, _block("\n".join(members.values()).rstrip()) if members else ""]


def _entry(name, value, is_built=True):
    if inspect.isclass(value):
        parts = _class(value, is_built)
    elif callable(value):
        node = _definition(value)
        parts = [_block(_signature(name, node, value.__module__)), _wrapped(ast.get_docstring(node) or "")]
    else:
        parts = [_block(f"{name} = {value!r}".replace("'", '"'))]
    return [f"### `{name}`", *filter(None, parts)]


def _handed_out(modules):
    """Classes that users are given, by their module in `jirei.pipeline`."""
    return [
        _entry(name, getattr(importlib.import_module(f"jirei.pipeline.{module}"), name), is_built=False)
        for module, names in modules.items()
        for name in names
    ]


def _sections():
    for package in sorted(PACKAGES, key=lambda name: ("." in name, name != "pipeline")):
        module = importlib.import_module(f"jirei.{package}")
        names = sorted(module.__all__, key=lambda name: (not name.islower(), name))
        yield f"`{module.__name__}`", module.__doc__, [_entry(name, getattr(module, name)) for name in names]
    readers = _handed_out({module: RESULTS[module] for module in READERS})
    yield "An open archive", "`open_archive` gives an `Archive`, whose methods give the others.", readers
    results = _handed_out({module: names for module, names in RESULTS.items() if module not in READERS})
    yield "Results", "The functions of `jirei.pipeline` return these. You never need to build or import one.", results
    events = _handed_out({"events": EVENTS})
    yield "Events", "A job passes these to its `on_event` function. They are in `jirei.pipeline.events`.", events


def _link(heading):
    anchor = re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-")
    return f"- [{heading}](#{anchor})"


def page():
    sections = list(_sections())
    parts = [INTRODUCTION, "\n".join(_link(title) for title, _, _ in sections)]
    for title, description, entries in sections:
        parts += [f"## {title}", _wrapped(description), *(part for entry in entries for part in entry)]
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page())
