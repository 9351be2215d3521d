"""A short hash that changes when a part's code or parameters do, and not with its comments or its place."""

import ast
import dis
import hashlib
import inspect
import site
import sys
import sysconfig
import textwrap
from contextlib import suppress
from functools import cache, partial
from pathlib import Path, PurePath
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

_OUR_PACKAGES = ("ecgswarm", "orchestrator", "workers")
_LENGTH = 12


def is_users_module(name: str | None) -> bool:
    """Whether a module is a notebook, a script or a file of the user's, and so no installed library."""
    package = (name or "__main__").partition(".")[0]
    if package in _OUR_PACKAGES or package in sys.builtin_module_names:
        return False
    module = sys.modules.get(name or "__main__")
    if package == "__main__" or module is None:
        return True
    file = vars(module).get("__file__")
    return isinstance(file, str) and file.endswith(".py") and not _is_installed(file)


@cache
def _is_installed(file: str) -> bool:
    path = Path(file).resolve()
    folders = [sysconfig.get_path("stdlib"), *site.getsitepackages()]
    in_folder = any(path.is_relative_to(Path(folder).resolve()) for folder in folders)
    return in_folder or bool({"site-packages", "dist-packages"} & set(path.parts))


class CodeHasher:
    """Follows a part through the functions, classes and values of the user's that it refers to.

    Of a library it takes only names. `package` is an installed package to follow too: the plug-in's own.
    Of an object of one of the types `by_class`, it takes only the class.
    """

    def __init__(self, package: str = "", by_class: tuple[type, ...] = ()) -> None:
        self._package = "" if package in _OUR_PACKAGES else package
        self._by_class = by_class
        # A list or dictionary counts as it was when first seen, since it may be a cache or a log.
        self._containers: dict[int, tuple[Any, Any]] = {}

    def hash(self, thing: Any) -> str:
        self._seen: dict[int, Any] = {}
        return hashlib.sha256(repr(self._describe(thing)).encode()).hexdigest()[:_LENGTH]

    def _follows(self, module: str | None) -> bool:
        return (module or "").partition(".")[0] == self._package != "" or is_users_module(module)

    def _describe(self, thing: Any) -> Any:
        if thing is None or isinstance(thing, int | float | complex | str | bytes | range | slice | PurePath):
            return repr(thing)
        if isinstance(thing, tuple):
            return [self._describe(item) for item in thing]
        if isinstance(thing, list | dict | set | frozenset):
            return self._describe_container(thing)
        if isinstance(thing, ModuleType):
            return thing.__name__
        if id(thing) in self._seen:
            return "seen before"
        self._seen[id(thing)] = thing
        if isinstance(thing, FunctionType | type):
            if not self._follows(thing.__module__):
                return f"{thing.__module__.partition('.')[0]}.{thing.__qualname__}"
            return self._describe_class(thing) if isinstance(thing, type) else self._describe_function(thing)
        return self._describe_object(thing)

    def _describe_container(self, container: Any) -> Any:
        if id(container) not in self._containers:
            self._containers[id(container)] = (container, ())
            items = container.items() if isinstance(container, dict) else container
            if isinstance(container, set | frozenset):
                items = sorted(items, key=repr)
            self._containers[id(container)] = (container, tuple(items))
        if id(container) in self._seen:
            return "seen before"
        self._seen[id(container)] = container
        return self._describe(self._containers[id(container)][1])

    def _describe_function(self, function: FunctionType) -> Any:
        names = _list_names(function.__code__, "LOAD_GLOBAL", "LOAD_NAME")
        used = [function.__globals__[name] for name in names if name in function.__globals__]
        for cell in function.__closure__ or ():
            with suppress(ValueError):  # The cell is still empty.
                used.append(cell.cell_contents)
        modules = [one for one in used if isinstance(one, ModuleType) and self._follows(one.__name__)]
        members = _list_names(function.__code__, "LOAD_ATTR", "LOAD_METHOD")
        used += [vars(module)[name] for module in modules for name in members if name in vars(module)]
        defaults = (function.__defaults__, tuple((function.__kwdefaults__ or {}).items()))
        return [_read_code(function.__code__), self._describe((*defaults, *used))]

    def _describe_class(self, kind: type) -> Any:
        members = [
            (name, value)
            for name, value in sorted(vars(kind).items())
            if isinstance(value, FunctionType) or not name.startswith(("__", "_abc_"))
        ]
        fields = vars(kind).get("__pydantic_fields__", {})
        # A setting that ecgswarm has added to a base class since version 2 is no change of the user's code.
        bases = [base for base in kind.__mro__ if not self._follows(base.__module__)]
        added = {name for base in bases for name in vars(base).get("version_2_defaults", ())}
        defaults = [(name, field.default) for name, field in fields.items() if name not in added]
        return [kind.__name__, self._describe((*kind.__bases__, *members, *defaults))]

    def _describe_object(self, thing: Any) -> Any:
        if isinstance(thing, self._by_class):
            return self._describe(type(thing))
        if isinstance(thing, partial):
            return self._describe((thing.func, thing.args, tuple(thing.keywords.items())))
        if isinstance(thing, MethodType):
            return self._describe((thing.__func__, thing.__self__))
        if isinstance(thing, property):
            return self._describe(thing.fget)
        if hasattr(thing, "__wrapped__"):  # Such as a static method, or what Numba or a cache wraps.
            return self._describe(thing.__wrapped__)
        attributes = sorted(getattr(thing, "__dict__", {}).items())
        if hasattr(thing, "get_params"):
            learned = [(name, value) for name, value in attributes if name.endswith("_")]
            return self._describe((type(thing), *sorted(thing.get_params(deep=False).items()), *learned))
        if hasattr(thing, "state_dict"):  # A PyTorch module.
            return self._describe((type(thing), *thing.state_dict().items()))
        if self._follows(type(thing).__module__):
            return self._describe((type(thing), *attributes))
        if hasattr(thing, "__array__"):
            with suppress(RuntimeError, TypeError, ValueError):
                array = thing.__array__()
                content = repr(array.tolist()).encode() if array.dtype.hasobject else array.tobytes()
                return [array.shape, hashlib.sha256(content).hexdigest()]
        return [type(thing).__name__, getattr(thing, "__name__", None)]


@cache
def _list_names(code: CodeType, *operations: str) -> list[str]:
    """The names on which this code, or any nested in it, does one of these operations."""
    names = {step.argval for step in dis.get_instructions(code) if step.opname in operations}
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            names.update(_list_names(constant, *operations))
    return sorted(names)


@cache
def _read_code(code: CodeType) -> str:
    """The source, which is the same in every version of Python, or else the compiled code."""
    if code.co_name != "<lambda>":
        with suppress(OSError, TypeError, SyntaxError, IndexError):
            definition = ast.parse(textwrap.dedent(inspect.getsource(code))).body[0]
            if isinstance(definition, ast.FunctionDef) and definition.name == code.co_name:
                # The signature's defaults are no part of `code`, by which this result is cached.
                body = definition.body[1:] if ast.get_docstring(definition) else definition.body
                return repr([inspect.getargs(code), *map(ast.unparse, body)])
    return repr([code.co_code, code.co_names, [_spell_constant(constant) for constant in code.co_consts]])


def _spell_constant(constant: Any) -> Any:
    if isinstance(constant, CodeType):
        return _read_code(constant)
    return sorted(map(repr, constant)) if isinstance(constant, frozenset) else constant
