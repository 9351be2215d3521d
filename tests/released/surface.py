"""Descriptions of what programs rely on: commands, options, and Python names with their parameters."""

import ast
import importlib
import inspect
import pkgutil

import typer

import ecgswarm
import workers.htm
from orchestrator.cli import build_app

MODULES = [
    "workers.errors",
    "workers.ecg.recording",
    "workers.store.interface",
    *(f"workers.tasks.{name}" for name in ("interface", "outcome", "dataset", "shards")),
]
IDENTIFIER_MEMBERS = ("subjects", "identify", "enrol", "remove", "save")  # the documented ones
# Users get these from a function, and never call their constructors.
OPENED_BY_US = ("Identifier", "BeatClassifier", "AnomalyDetector", "Results", "FinishedTrial")


def describe_commands():
    """The options and arguments of each command. The name "" stands for `ecgswarm` itself."""
    root = typer.main.get_command(build_app())
    context = typer.Context(root)
    commands = {name: root.get_command(context, name) for name in root.list_commands(context)}
    return {name: _describe_command(command) for name, command in ({"": root} | commands).items()}


def _describe_command(command):
    options, arguments = {}, []
    for parameter in command.params:
        if parameter.param_type_name == "argument":
            arguments.append("required" if parameter.required else "optional")
            continue
        variables = [parameter.envvar] if isinstance(parameter.envvar, str) else list(parameter.envvar or [])
        for spelling in parameter.opts + parameter.secondary_opts:
            options[spelling] = {
                "flag": bool(parameter.is_flag),
                "repeatable": bool(parameter.multiple),
                "required": bool(parameter.required),
                "variables": variables,
            }
    return {"arguments": arguments, "options": options}


def describe_parameters(thing):
    """Such as ["data", "seed=", "*home="]: = marks a default, and * a keyword. None if it has no list."""
    if not (inspect.isfunction(thing) or inspect.ismethod(thing) or inspect.isclass(thing)):
        return None
    try:
        parameters = inspect.signature(thing).parameters.values()
    except ValueError:
        return None
    return [
        "*" * (one.kind is one.KEYWORD_ONLY) + one.name + "=" * (one.default is not one.empty)
        for one in parameters
        if one.kind not in (one.VAR_POSITIONAL, one.VAR_KEYWORD)
    ]


def describe_modules():
    """The public names that each lasting module defines, and those of its classes, with their parameters."""
    engine = [f"workers.htm.{module.name}" for module in pkgutil.iter_modules(workers.htm.__path__)]
    described = {}
    for name in MODULES + engine:
        module = importlib.import_module(name)
        described[name] = _describe_names(module, _list_definitions(module))
    described["ecgswarm"] = _describe_names(ecgswarm, set(ecgswarm.__all__) - {"Identifier"})
    described["ecgswarm"]["Identifier"] = None
    for member in IDENTIFIER_MEMBERS:
        parameters = describe_parameters(getattr(ecgswarm.Identifier, member))
        described["ecgswarm"][f"Identifier.{member}"] = parameters
    return described


def describe_api():
    """As `describe_modules`, with every member and field of the classes that `ecgswarm` offers."""
    described = describe_modules()
    for module in (ecgswarm, ecgswarm.tasks):
        names = described.setdefault(module.__name__, {})
        for name in module.__all__:
            thing = getattr(module, name)
            names[name] = None if name in OPENED_BY_US else describe_parameters(thing)
            members = vars(thing) if inspect.isclass(thing) else ()
            for member in members:
                if not member.startswith(("_", "model_")):
                    names[f"{name}.{member}"] = describe_parameters(getattr(thing, member))
    return described


def _list_definitions(module):
    for node in ast.parse(inspect.getsource(module)).body:
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            yield node.name
        elif isinstance(node, ast.Assign | ast.AnnAssign):
            for target in node.targets if isinstance(node, ast.Assign) else [node.target]:
                yield from (name.id for name in ast.walk(target) if isinstance(name, ast.Name))


def _describe_names(module, names):
    described = {}
    for name in sorted(name for name in names if not name.startswith("_")):
        thing = getattr(module, name)
        described[name] = describe_parameters(thing)
        if inspect.isclass(thing) and thing.__module__.startswith("workers."):
            for member, value in vars(thing).items():
                is_method = inspect.isroutine(value) or isinstance(value, property)
                if is_method and not member.startswith("_"):
                    described[f"{name}.{member}"] = describe_parameters(getattr(thing, member))
    return described
