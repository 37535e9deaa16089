"""A function for each command."""

from __future__ import annotations

import os
import shlex
import tempfile
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from . import _rows
from ._process import call
from ._rows import Row

Command = str | Sequence[str | os.PathLike[str]]
"""The words of a command, or text that is split as a shell would split it."""
References = str | os.PathLike[str] | Iterable[Any]
"""The path of a trace, or the pages themselves, such as `[7, 0, "1:w"]` or an array."""


def _words(command: Command) -> list[str]:
    return shlex.split(command) if isinstance(command, str) else [os.fspath(word) for word in command]


def _on_references(name: str, references: References, flags: dict[str, Any]) -> Any:
    with tempfile.TemporaryDirectory() as folder:
        if isinstance(references, (str, os.PathLike)):
            path = os.fspath(references)
            return call(name, [f"./{path}" if path.startswith("-") else path], flags, Path(folder))
        pages = Path(folder, "pages")
        with pages.open("w", encoding="utf-8") as file:
            file.writelines(f"{page}\n" for page in references)
        return call(name, ["-"], {"trace_format": "ids", **flags, "stdin": pages}, Path(folder))


def _on_command(name: str, command: Command | None, flags: dict[str, Any]) -> Any:
    with tempfile.TemporaryDirectory() as folder:
        return call(name, [] if command is None else ["--", *_words(command)], flags, Path(folder))


def sim(references: References, **flags: Any) -> list[Row]:
    """Simulates, and returns a row for each policy, prefetcher and size."""
    return _rows.of_results(_on_references("sim", references, flags))


def run(command: Command, **flags: Any) -> list[Row]:
    """Runs a program under a cap, and returns one row. `stdin` and `stdout` name its files."""
    return _rows.of_results(_on_command("run", command, {"quiet": True, **flags}))


def compare(*commands: Command, **flags: Any) -> list[Row]:
    """Runs each program under each policy, prefetcher and size, and returns a row for each run."""
    if commands:
        flags["job"] = [shlex.join(_words(command)) for command in commands]
    return _rows.of_results(_on_command("compare", None, flags))


def curve(references: References | None = None, command: Command | None = None, **flags: Any) -> list[Row]:
    """Counts the faults of references or of a command, and returns a row for each policy and size."""
    if references is None:
        return _rows.of_curves(_on_command("curve", command, flags))
    if command is not None:
        raise ValueError("curve takes references or a command; leave out one of the two")
    return _rows.of_curves(_on_references("curve", references, flags))


def size(command: Command | None = None, **flags: Any) -> list[Row]:
    """Finds the memory that a program needs: one row or, with `swap=True`, one for each size."""
    document = _on_command("size", command, flags)
    summary = _rows.scalars(document["size"])
    return [summary | point for point in _rows.of_curves(document)] or [summary]
