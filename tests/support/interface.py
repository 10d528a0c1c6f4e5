"""The public names, parameters and flags as data. `python tests/support/interface.py` adds new ones to the pinned list.

Each entry has one line. A callable's is its parameters, as `[name, how it is passed, default]`, where a required one
has no default. A flag's is its number of values, whether it is required, its default and its choices.
"""

import argparse
import dataclasses
import importlib
import inspect
import json
import sys
from pathlib import Path

from jirei.pipeline.cli import COMMANDS, build_parser

PINNED = Path(__file__).parents[1] / "release" / "interface.json"
PACKAGES = ("codec", "codec.sensing", "codec.baselines", "datasets", "pipeline")
# Users are handed these and never build or import them, so only their attributes are promised.
RESULTS = {
    "archive.reading.reader": ["Archive"],
    "archive.layout.arrays": ["LazyArray"],
    "archive.reading.file_costs": ["FileCost", "TileCost"],
    "ingest.summary": ["Compressed"],
    "extract.restoration": ["Restored"],
    "extract.verification": ["Verified"],
    "extract.comparison": ["OutsideLink"],
    "upkeep.repairing": ["Repaired"],
    "upkeep.forgetting": ["Forgotten"],
    "upkeep.selection": ["ForgottenFile"],
    "runtime.reports": ["Failure"],
    "single": ["EncodedFile"],
    "sensing.encoder": ["SenseResult"],
    "sensing.decoder": ["RecoverResult"],
    "sensing.quality": ["FrameScore"],
    "benchmark.results": ["Results", "FileResult", "MainJob", "Projection", "Estimate"],
    "benchmark.measure": ["Measurement"],
    "statistics.totals": ["Statistics", "Totals", "Extreme"],
}
# The codec's own uses of a public class. They expose the layout of the weights, which a new model may change.
UNPROMISED = {f"jirei.codec.Prior.{name}" for name in ("from_weights", "model_id", "weights")}
EVENTS = ("Found", "Advanced", "Skipped", "FileFailed")
PASSED = {"POSITIONAL_ONLY": "position", "POSITIONAL_OR_KEYWORD": "either", "KEYWORD_ONLY": "name"}


def _default(value):
    return value if isinstance(value, bool | int | float | str | None) else "..."


def parameters(function):
    return [
        [
            one.name,
            PASSED.get(one.kind.name, one.kind.name),
            *([] if one.default is one.empty else [_default(one.default)]),
        ]
        for one in inspect.signature(function).parameters.values()
    ]


def _members(name, kind):
    """What a class has from jirei's own code."""
    for base in reversed([base for base in kind.__mro__ if base.__module__.startswith("jirei.")]):
        fields = [field.name for field in dataclasses.fields(base)] if dataclasses.is_dataclass(base) else []
        for member in {*fields, *inspect.get_annotations(base), *vars(base)}:
            if not member.startswith("_") and f"{name}.{member}" not in UNPROMISED:
                value = getattr(kind, member, None)
                yield (
                    f"{name}.{member}",
                    {"parameters": parameters(value)} if callable(value) and inspect.isroutine(value) else {},
                )


def _python():
    for package in PACKAGES:
        module = importlib.import_module(f"jirei.{package}")
        for short in module.__all__:
            name, value = f"{module.__name__}.{short}", getattr(module, short)
            if inspect.isclass(value) and issubclass(value, Exception):
                yield name, {"includes": [base.__name__ for base in value.__mro__[1:-3]]}
            elif callable(value):
                yield name, {"parameters": parameters(value)}
                yield from _members(name, value) if inspect.isclass(value) else ()
            else:
                yield name, {"includes": list(value)}
    for event in EVENTS:
        yield from _members(f"jirei.pipeline.events.{event}", _load("events", event))
    for module, names in RESULTS.items():
        for name in names:
            yield from _members(name, _load(module, name))


def _load(module, name):
    return getattr(importlib.import_module(f"jirei.pipeline.{module}"), name)


def _arguments(name, parser):
    places = []
    for action in parser._actions:
        if not action.option_strings:
            places.append([action.dest, "position", *([] if action.required else [_default(action.default)])])
        for flag in action.option_strings:
            facts = {"values": action.nargs, "required": action.required, "default": _default(action.default)}
            yield f"{name} {flag}", facts | ({"includes": list(action.choices)} if action.choices else {})
    yield name, {"parameters": places}


def _commands():
    yield from _arguments("jirei", build_parser(None))
    for command in COMMANDS:
        (chooser,) = (one for one in build_parser(command)._actions if isinstance(one, argparse._SubParsersAction))
        yield from _arguments(f"jirei {command}", chooser.choices[command])


def current():
    return dict(sorted([*_python(), *_commands()], key=lambda entry: entry[0]))


def _parameter_breaks(old, new):
    by_name = {one[0]: one for one in new}
    for place, (name, passed, *default) in enumerate(old):
        positional = passed in ("position", "either")
        now = (new[place] if place < len(new) else None) if positional else by_name.get(name)
        if now is None or now[1] not in (passed, "either") or (passed != "position" and now[0] != name):
            yield f"{name} is gone, or cannot be passed as it was"
        elif default and now[2:] != default:
            yield f"{name} has lost its default, {default[0]!r}"
    known = {one[0] for one in old}
    for place, (name, passed, *default) in enumerate(new):
        renamed = passed == "position" and place < len(old) and old[place][1] == "position"
        if not (default or renamed or name in known or passed.startswith("VAR")):
            yield f"{name} is new and required"


def breaks(old, new):
    """How code or a command line that works with the old interface could fail with the new one."""
    found = [f"{name} is new and required" for name in new.keys() - old.keys() if _is_new_duty(name, old, new)]
    for name, facts in old.items():
        if name not in new:
            found.append(f"{name} is gone")
            continue
        for fact, was in facts.items():
            now = new[name].get(fact)
            if fact == "parameters" and now is not None:
                found += [f"{name}: {problem}" for problem in _parameter_breaks(was, now)]
            elif fact == "includes":
                found += [f"{name}: {item} is gone" for item in was if now is not None and item not in now]
            elif now != was and not (fact == "required" and was):
                found.append(f"{name}: {fact} was {was!r} and is {now!r}")
    return found


def _is_new_duty(flag, old, new):
    return new[flag].get("required") and flag.rpartition(" ")[0] in old


def pinned():
    return json.loads(PINNED.read_text())


if __name__ == "__main__":
    entries = current()
    if PINNED.exists() and (problems := breaks(pinned(), entries)):
        sys.exit("\n".join(["the pinned interface only grows:", *problems]))
    lines = (f"{json.dumps(name)}: {json.dumps(facts)}" for name, facts in entries.items())
    PINNED.write_text("{\n" + ",\n".join(lines) + "\n}\n")
