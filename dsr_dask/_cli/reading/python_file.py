"""Run a user's Python file, and fetch the function or object that ``FILE.py:NAME`` names."""

import ast
import contextlib
import inspect
import os
import re
import sys
import textwrap
import traceback
import types
from collections.abc import Callable, Iterator
from importlib.machinery import PathFinder
from pathlib import Path
from typing import Any

from dsr_dask._cli.reading.text_file import (
    SAVE_AS_UTF8,
    UNREADABLE,
    code_and_quotes,
    plain_characters,
    read_text,
)

# Not "__main__", so that a script's own run stays off.
_MODULE = "<run_path>"
_REFERENCE = re.compile(r"(?P<file>.*?)(\s*:+\s*(?P<name>[^:/\\]*?)(\(\))?)?", re.S)


def is_named(text: str) -> bool:
    """Say whether ``text`` points into a file, as against naming a built-in."""
    return ":" in text or text.strip().lower().endswith(".py")


def load(
    keyword: str, text: str, folder: Path = Path(), also: Callable[[Any], bool] = lambda _: False
) -> Any:
    """Run the file and return the named object. Errors start with ``keyword``.

    NAME may be left out if the file defines just one function, or object that ``also`` accepts.
    """
    reference = _REFERENCE.fullmatch(text.strip())
    assert reference
    file, name = reference["file"], reference["name"]
    path = folder / os.path.expanduser(file)
    if not path.suffix and not path.is_file():
        path = Path(f"{path}.py")
    try:
        defined = _run(path)
    except ValueError as error:
        raise ValueError(f"{keyword} file {error}") from error
    offered = [
        key
        for key, value in defined.items()
        if not key.startswith("_") and (also(value) or _is_own_function(value))
    ]
    if name in defined:
        return defined[name]
    if not name and len(offered) == 1:
        return defined[offered[0]]
    problem = f"defines no {name!r}" if name else "needs a name after it, as in FILE.py:NAME"
    choices = " or ".join(f"{file}:{key}" for key in offered)
    advice = f"write {choices}" if offered else "it defines no function"
    raise ValueError(f"{keyword} file {file} {problem}: {advice}")


def _is_own_function(value: Any) -> bool:
    """Say whether this is a function that the file defines, with or without Numba's decorator."""
    from dsr_dask._model.fingerprint import python_function

    return inspect.isfunction(plain := python_function(value)) and plain.__module__ == _MODULE


def _run(path: Path) -> dict[str, Any]:
    """Run a file as a module, and return the names that it defines."""
    source = read_text(path, may_declare_encoding=True)
    module = types.ModuleType(_MODULE)
    module.__file__ = str(path)
    folder = path.resolve().parent
    try:
        tree = _parsed(source, path)
        with _importing_from(folder, module):
            exec(compile(tree, str(path), "exec"), vars(module))
        _check_late_imports(tree, folder)
    except (Exception, SystemExit) as error:
        raise ValueError(_failure(path, error)) from error
    return vars(module)


def _parsed(source: str, path: Path) -> ast.Module:
    """Parse the source, if need be without the odd spaces and the indent of pasted text."""
    try:
        tree = ast.parse(source, str(path))
    except SyntaxError:
        parts = code_and_quotes(source)
        parts[::2] = map(plain_characters, parts[::2])
        tree = ast.parse(textwrap.dedent("".join(parts)), str(path))
    # Unreadable bytes do no harm in comments and docstrings.
    docstrings = {node.value for node in ast.walk(tree) if isinstance(node, ast.Expr)}
    for node in ast.walk(tree):
        text = node.value if isinstance(node, ast.Constant) else None
        if isinstance(text, str) and UNREADABLE in text and node not in docstrings:
            raise SyntaxError(SAVE_AS_UTF8, (str(path), getattr(node, "lineno", 1), 1, ""))
    return tree


def _check_late_imports(tree: ast.Module, folder: Path) -> None:
    """Refuse an import inside a function that would miss the module beside the file.

    Such an import runs later, when the file's folder no longer comes first on the path.
    """
    functions = [node for node in ast.walk(tree) if isinstance(node, ast.FunctionDef)]
    for node in (node for function in functions for node in ast.walk(function)):
        names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        if isinstance(node, ast.ImportFrom) and node.module:
            names = [node.module]
        for name in (name.partition(".")[0] for name in names):
            beside, found = PathFinder.find_spec(name, [str(folder)]), PathFinder.find_spec(name)
            if beside and beside.origin and found and found.origin != beside.origin:
                raise ImportError(
                    f"{found.origin} hides the module {name} beside this file: "
                    "move the import to the top of the file"
                )


def _failure(path: Path, error: BaseException) -> str:
    """Describe an error in a user's file, with the last of its lines that was reached."""
    frames = traceback.extract_tb(error.__traceback__)
    lines = [frame.lineno for frame in frames if frame.filename == str(path)]
    cause = f"{type(error).__name__}: {error}"
    if isinstance(error, SyntaxError) and error.filename == str(path):
        lines, cause = [error.lineno], SAVE_AS_UTF8 if UNREADABLE in error.msg else error.msg
    elif isinstance(error, SystemExit):
        cause = 'it exits when it is run: put that part under if __name__ == "__main__"'
    return f"{path}{f', line {lines[-1]}' if lines else ''}: {cause}"


@contextlib.contextmanager
def _importing_from(folder: Path, module: types.ModuleType) -> Iterator[None]:
    """Let the modules in ``folder`` come first for a while, as under ``python FILE.py``."""
    before = set(sys.modules)
    sys.modules[_MODULE] = module  # Dataclasses look their module up.
    sys.path.insert(0, str(folder))
    try:
        yield
    finally:
        # Forget them, since a file in another folder may have its own of the same names.
        new = set(sys.modules) - before
        beside = {name for name in new if _lies_in(folder, sys.modules[name])}
        for name in new:
            if name.partition(".")[0] in beside or name == _MODULE:
                del sys.modules[name]
        with contextlib.suppress(ValueError):
            sys.path.remove(str(folder))
        # A function may import when it is called. At the end, the folder hides no library.
        if str(folder) not in sys.path:
            sys.path.append(str(folder))


def _lies_in(folder: Path, module: types.ModuleType) -> bool:
    spec = getattr(module, "__spec__", None)
    places = (spec.submodule_search_locations or [spec.origin]) if spec else []
    return any(place and Path(place).parent == folder for place in places)
