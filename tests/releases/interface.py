"""The public interface as plain data: `python -m tests.releases.interface > FILE` records it."""

import dataclasses
import importlib
import inspect
import json

MODULES = [
    "bregman_fne",
    "bregman_fne.engines",
    "bregman_fne.reference",
    "bregman_fne.studies",
    "geometries",
    "geometries.testing",
]
# What the exported functions return, under the paths that the API reference gives.
RETURNED = [
    "bregman_fne.check.ProblemReport",
    "bregman_fne.engines.backtracking.Step",
    "bregman_fne.engines.bregman_gradient.BregmanStep",
    "bregman_fne.engines.fast_gradient.FgmStep",
    "bregman_fne.methods.theory.Schedule",
    "bregman_fne.moreau.MoreauPoint",
    "geometries.inequalities.Growth",
    "geometries.inequalities.Tightest",
    "geometries.laws.GeometryReport",
]


def find(path):
    """The object with this dotted name."""
    module, _, name = path.rpartition(".")
    try:
        return getattr(importlib.import_module(module), name)
    except ModuleNotFoundError:
        return getattr(find(module), name)


def parameters(function):
    """The name, kind and default of each parameter. The default of a required one is None."""
    if inspect.isclass(function) and issubclass(function, Exception):
        return []
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def attributes(kind):
    fields = dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ()
    names = {*dir(kind), *(field.name for field in fields)}
    return sorted(name for name in names if not name.startswith("_"))


def record():
    paths = [f"{m}.{name}" for m in MODULES for name in importlib.import_module(m).__all__]
    found = {}
    for path in paths + RETURNED:
        thing = find(path)
        found[path] = {"parameters": parameters(thing)}
        if inspect.isclass(thing):
            found[path]["attributes"] = attributes(thing)
            found[path]["abstract"] = sorted(getattr(thing, "__abstractmethods__", ()))
            for name in attributes(thing):
                if inspect.isfunction(method := getattr(thing, name, None)):
                    found[f"{path}.{name}"] = {"parameters": parameters(method)}
    return found


if __name__ == "__main__":
    lines = (f"{json.dumps(path)}: {json.dumps(entry)}" for path, entry in record().items())
    print("{\n" + ",\n".join(lines) + "\n}")
