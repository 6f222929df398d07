"""Keeping compiled kernels on disk, for as long as the sources that they came from do not change."""

import ast
import contextlib
import hashlib
import logging
from collections.abc import Callable, Iterator
from functools import cache, partial
from pathlib import Path
from typing import Any

import locket
from numba.core.compiler_lock import global_compiler_lock

_PACKAGE = Path(__file__).resolve().parents[1]

logger = logging.getLogger(__name__)


def keep_on_disk(dispatcher: Any) -> None:
    """Have Numba cache a function. Where it cannot, each process compiles the function anew."""
    function = dispatcher.py_func
    name = function.__qualname__
    try:
        # Numba checks only the function's own file, and would go on running the old code and constants of
        # others. It names the cache's files after the function, so the name carries a digest of them all.
        function.__qualname__ = f"{name}.{_digest(Path(function.__code__.co_filename).resolve())}"
        dispatcher.enable_caching()
    except (RuntimeError, OSError):  # Numba found no folder to write to, or the sources are not files
        pass
    finally:
        function.__qualname__ = name
    dispatcher.compile = partial(_load_or_compile, dispatcher, dispatcher.compile)


def _load_or_compile(dispatcher: Any, compile: Callable[[Any], Any], signature: Any) -> Any:
    folder = dispatcher.stats.cache_path
    if folder is None:
        _explain_compiling()
        return compile(signature)
    # Numba's own lock comes first, so that two threads cannot each hold the lock that the other needs.
    with global_compiler_lock, contextlib.ExitStack() as turn:
        # Other processes wait, and then load the result. If they wrote at once, they could corrupt the cache.
        if not dispatcher.is_compiling:
            with contextlib.suppress(OSError):  # not every file system has locks
                turn.enter_context(locket.lock_file(Path(folder, f"{dispatcher.__name__}.lock")))
        try:
            return compile(signature)
        except OSError:  # the disk is full, say; the compiled function is still in memory
            _explain_compiling()
            return compile(signature)


@cache
def _explain_compiling() -> None:
    logger.warning(
        "Numba cannot write its cache, so each process compiles the kernels anew, which can take a minute. "
        "Set NUMBA_CACHE_DIR to a writable folder to keep them."
    )


@cache
def _digest(source: Path) -> str:
    """A hash of a file and of every velproj module that it imports, directly or through others."""
    found: set[Path] = set()
    waiting = {source}
    while waiting:
        found |= waiting
        waiting = {module for path in waiting for module in _imports(path)} - found
    return hashlib.sha256(b"".join(path.read_bytes() for path in sorted(found))).hexdigest()[:12]


@cache
def _imports(source: Path) -> frozenset[Path]:
    """The files of the velproj modules that a file names in its imports."""
    modules = []
    for node in _statements(_parse(source)):
        if isinstance(node, ast.Import):
            modules += [_PACKAGE.parent.joinpath(*alias.name.split(".")) for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            start = source.parents[node.level - 1] if node.level else _PACKAGE.parent
            module = start.joinpath(*(node.module or "").split("."))
            modules += [module, *(module / alias.name for alias in node.names)]
    ours = (module for module in modules if module.is_relative_to(_PACKAGE))
    files = (path for module in ours for path in (module.with_suffix(".py"), module / "__init__.py"))
    return frozenset(filter(Path.is_file, files))


def _parse(source: Path) -> ast.Module:
    try:
        return ast.parse(source.read_bytes())
    except SystemError:  # before Python 3.11.5, another thread that parses at the same time can cause this
        return ast.parse(source.read_bytes())


def _statements(parent: ast.AST) -> Iterator[ast.AST]:
    """As `ast.walk`, but quick, since it does not enter expressions."""
    for node in ast.iter_child_nodes(parent):
        if not isinstance(node, ast.expr):
            yield node
            yield from _statements(node)
