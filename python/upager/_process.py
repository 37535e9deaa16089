"""One call of the command: keywords become flags, and its JSON comes back."""

from __future__ import annotations

import contextlib
import json
import os
import shutil
import subprocess
import sys
import sysconfig
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from ._host import Host
from ._protocol import Policy, Prefetcher

_BASES: dict[str, type[Policy | Prefetcher]] = {"policy": Policy, "prefetch": Prefetcher}


class Error(Exception):
    """upager has failed. The message is its own."""


def _executable() -> str:
    search = os.pathsep.join([sysconfig.get_path("scripts"), *os.get_exec_path()])
    found = shutil.which(os.environ.get("UPAGER", "upager"), path=search)
    if found is None:
        raise Error("the command upager was not found; put it on PATH, or set UPAGER to its path")
    return found


def _flags(keyword: str, value: object, host: Host) -> list[str]:
    flag = "--" + keyword.replace("_", "-")
    if value is None or isinstance(value, bool):
        return [flag] if value else []
    items = list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]
    if not items:
        raise ValueError(f"{keyword} is empty; give it a value, or leave it out")
    words = []
    for item in items:
        if isinstance(item, type) and keyword in _BASES and issubclass(item, _BASES[keyword]):
            words.append(host.command_for(item))
        elif isinstance(item, (type, Policy, Prefetcher)):
            raise TypeError(
                f"{keyword} cannot be {item!r}; give policy a subclass of upager.Policy, or "
                "prefetch one of upager.Prefetcher, and no instance"
            )
        else:
            words.append(str(item))
    if keyword in ("job", *_BASES):
        return [f"{flag}={word}" for word in words]
    return [f"{flag}={','.join(words)}"]


def call(command: str, operands: list[str], keywords: Mapping[str, Any], folder: Path) -> Any:
    """Returns the JSON, in which classes go by their names. `folder` is for scratch files."""
    keywords, result = dict(keywords), folder / "result.json"
    with contextlib.ExitStack() as stack:
        host = stack.enter_context(contextlib.closing(Host(folder)))
        stdin = stack.enter_context(open(keywords.pop("stdin", os.devnull), "rb"))
        stdout = stack.enter_context(open(keywords.pop("stdout", os.devnull), "wb"))
        flags = [flag for item in keywords.items() for flag in _flags(*item, host)]
        done = subprocess.run(
            [_executable(), command, f"--json={result}", *flags, *operands],
            stdin=stdin,
            stdout=stdout,
            stderr=subprocess.PIPE,
            text=True,
            errors="replace",
            check=False,
        )
    if host.failures:
        raise host.failures[0]
    said = done.stderr
    for words, name in host.names.items():
        said = said.replace(words, name).replace(words.removeprefix("exec:"), name)
    # `run` and `size` pass on the program's status, and 125 is their own failure.
    is_of_program = command in ("run", "size") and done.returncode != 125
    if not result.exists() or (done.returncode != 0 and not is_of_program):
        raise Error(said.strip() or f"upager ended with status {done.returncode}")
    sys.stderr.write(said)

    def rename(fields: dict[str, Any]) -> dict[str, Any]:
        return fields | {key: host.names.get(fields[key], fields[key]) for key in _BASES if key in fields}

    return json.loads(result.read_bytes(), object_hook=rename)
