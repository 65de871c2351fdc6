"""A hash of a kernel module and of every kernel module that it can reach through imports."""

import ast
import hashlib
from collections.abc import Iterator
from functools import cache
from importlib.util import resolve_name
from pathlib import Path

_ROOT = Path(__file__).parents[1]
# Read at import: a later edit must not put its label on code that was loaded before it.
_SOURCES = {
    ".".join(path.relative_to(_ROOT.parent).with_suffix("").parts): path.read_bytes()
    for path in _ROOT.rglob("*.py")
    if path.is_file()
}


def has_source(module: str) -> bool:
    return bool(_files(module))


@cache
def fingerprint(module: str) -> bytes:
    reached, waiting = set(), _files(module)
    while waiting:
        reached.add(file := waiting.pop())
        waiting |= _imported_by(file) - reached
    return hashlib.sha256(b"\0".join(_SOURCES[file] for file in sorted(reached))).digest()


def _files(module: str) -> set[str]:
    return {module, f"{module}.__init__"} & _SOURCES.keys()


@cache
def _imported_by(file: str) -> set[str]:
    """An imported package gives access to every module below it, so all of those count."""
    found: set[str] = set()
    bound: list[str] = []
    for node in _statements(ast.parse(_SOURCES[file])):
        if isinstance(node, ast.Import):
            bound += [a.name if a.asname else a.name.partition(".")[0] for a in node.names]
        elif isinstance(node, ast.ImportFrom):
            source = resolve_name("." * node.level + (node.module or ""), file.rpartition(".")[0])
            found |= _files(source)
            bound += [f"{source}.{alias.name}".removesuffix(".*") for alias in node.names]
    below = tuple(f"{name}." for name in bound)
    return found | {other for other in _SOURCES if f"{other}.".startswith(below)}


def _statements(node: ast.AST) -> Iterator[ast.AST]:
    for child in ast.iter_child_nodes(node):
        if not isinstance(child, ast.expr):
            yield child
            yield from _statements(child)
