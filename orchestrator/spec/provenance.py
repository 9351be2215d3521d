"""The source files of the users' parts in a sweep, and the libraries that they and its models need."""

import ast
import inspect
import linecache
import sys
from collections.abc import Collection, Iterator
from contextlib import suppress
from importlib import metadata
from pathlib import Path
from typing import Any

from packaging.requirements import Requirement

from orchestrator.spec.plan import Plan
from workers.plugins.code_hash import is_users_module
from workers.plugins.parts import Part
from workers.plugins.registry import all_parts

_PLUGIN_MODULE = "ecgswarm_plugin_"  # `load_plugin` names its modules so.
_DEEP_MODELS = {"cnn", "cnn2d", "autoencoder", "lstm", "neural_ode"}
_OURS = {"ecgswarm", "orchestrator", "workers"}


def collect_sources(keys: Collection[str]) -> dict[str, str]:
    """The text of the files that define or register these parts, and of those beside them that they import.

    The names are relative, such that the files import each other as they did. A part from a notebook has no
    file, so its own definition stands in. An installed package's source is left to that package.
    """
    parts = [part for part in all_parts() if part.key in keys and not part.package]
    sources: dict[str, str] = {}
    taken: set[Path] = set()
    for path in _find_plugin_files(parts) if parts else ():
        _take_file(path, path.parent, sources, taken)
    for part in parts:
        for thing in _list_code(part):
            if not is_users_module(thing.__module__):
                continue
            file = getattr(sys.modules.get(thing.__module__), "__file__", None)
            if file and Path(file).is_file():
                path = Path(file).resolve()
                depth = thing.__module__.count(".") + (path.name == "__init__.py")
                _take_file(path, path.parents[depth], sources, taken)
                continue
            with suppress(OSError, TypeError):
                heading = (
                    f"# The {part.kind} '{part.name}', from a notebook. Add its imports, and register it."
                )
                sources[f"{part.kind}_{part.name}.py"] = f"{heading}\n{inspect.getsource(thing)}"
    return sources


def find_libraries(plan: Plan, keys: Collection[str]) -> list[str]:
    """The distributions that this plan's models and parts use, besides those of every sweep."""
    modules = set()
    if _list_values(plan, "model") & _DEEP_MODELS:
        modules.add("torch")
    if "htm.core" in _list_values(plan, "engine"):
        modules.add("htm")
    for part in all_parts() if keys else ():
        if part.key in keys:
            modules |= {part.package, *(thing.__module__ or "" for thing in _list_code(part))}
    for text in collect_sources(keys).values() if keys else ():
        modules |= set(_list_imports(text))
    packages = {module.partition(".")[0] for module in modules} - _OURS - sys.stdlib_module_names - {""}
    if not packages:
        return []
    owners = metadata.packages_distributions()  # This reads every installed package's list of files.
    used = {name for package in packages for name in owners.get(package, ())}
    # A part may reach a library only through another, as skorch does torch.
    return sorted(used | {name for distribution in used for name in _list_requirements(distribution)})


def _list_values(plan: Plan, name: str) -> set[Any]:
    choices = plan.space.get(name)
    stated = {values.get(name) for values in (plan.defaults, *plan.cells)}
    return stated | set(choices if isinstance(choices, list) else ())


def _list_requirements(distribution: str) -> list[str]:
    requirements = map(Requirement, metadata.requires(distribution) or ())
    return [requirement.name for requirement in requirements if requirement.marker is None]


def _list_code(part: Part) -> list[Any]:
    """The functions and classes that a part consists of, among them the steps of a pipeline."""
    things = [getattr(part, name) for name in ("measure", "read", "task", "estimator") if hasattr(part, name)]
    if estimator := [thing for thing in things if hasattr(thing, "get_params")]:
        things += estimator[0].get_params().values()
    unwrapped = [getattr(thing, "func", thing) for thing in things]  # A partial function has `func`.
    return [
        thing if inspect.isfunction(thing) or inspect.isclass(thing) else type(thing) for thing in unwrapped
    ]


def _find_plugin_files(parts: list[Part]) -> list[Path]:
    """The files given as --plugin that name one of these parts. If a part is named by none, all of them."""
    modules = [module for name, module in list(sys.modules.items()) if name.startswith(_PLUGIN_MODULE)]
    texts = {Path(module.__file__ or ""): _read(Path(module.__file__ or "")) for module in modules}
    naming = [[path for path, text in texts.items() if part.name in text] for part in parts]
    return list(dict.fromkeys(path for paths in naming for path in paths)) if all(naming) else list(texts)


def _take_file(path: Path, root: Path, sources: dict[str, str], taken: set[Path]) -> None:
    if path in taken:
        return
    taken.add(path)
    name = path.relative_to(root).as_posix()
    text = sources[f"{len(taken)}/{name}" if name in sources else name] = _read(path)
    package = ".".join(path.relative_to(root).parts[:-1])
    for module in _list_imports(text, package):
        steps = module.split(".")
        packages = [root.joinpath(*steps[: depth + 1], "__init__.py") for depth in range(len(steps))]
        for imported in (*packages, root.joinpath(*steps[:-1], f"{steps[-1]}.py")):
            if steps[0] not in _OURS and imported.is_file():
                _take_file(imported, root, sources, taken)


def _read(path: Path) -> str:
    """For a plug-in these are the lines that ran, even if the file was edited since."""
    return "".join(linecache.getlines(str(path)))


def _list_imports(text: str, package: str = "") -> Iterator[str]:
    """Every module that a file may import, also inside its functions. It lies in `package`."""
    try:
        tree = ast.parse(text)
    except SyntaxError:
        return
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and (package or not node.level):
            above = package.rsplit(".", node.level - 1)[0] if node.level else None
            module = ".".join(filter(None, [above, node.module]))
            yield from (module, *(f"{module}.{alias.name}" for alias in node.names))
