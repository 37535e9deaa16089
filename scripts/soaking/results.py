"""Checks that the files which upager was asked to write are there, and parse."""

import csv
import json
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from .draw import Flags
from .process import Process


def refuse_constant(name: str) -> None:
    raise ValueError(f"{name} is not JSON")


def parse_json(text: str) -> Any:
    return json.loads(text, parse_constant=refuse_constant)


def check_json(path: Path) -> None:
    found = parse_json(path.read_text())
    if not (found.get("results") or found.get("curves") or found.get("size", {}).get("limit")):
        raise ValueError("it holds no result, no curve and no limit")


def check_csv(path: Path) -> None:
    with path.open(newline="") as file:
        widths = {len(row) for row in csv.reader(file, strict=True)}
    if len(widths) != 1:
        raise ValueError(f"its rows have {sorted(widths)} columns")


def check_html(path: Path) -> None:
    if not path.read_text().rstrip().endswith("</html>"):
        raise ValueError("it is cut short")


def check_charts(directory: Path) -> None:
    for chart in directory.iterdir():
        ElementTree.parse(chart)


def check_profile(path: Path) -> None:
    for line in path.read_text().splitlines():
        if not re.fullmatch(r".+ \d+", line):
            raise ValueError(f"{line!r} is no folded stack")


CHECKS: dict[str, Callable[[Path], None]] = {
    "--json": check_json,
    "--csv": check_csv,
    "--html": check_html,
    "--svg": check_charts,
    "--profile": check_profile,
}


def check(writer: Process, flags: Flags, directory: Path) -> None:
    for name in CHECKS.keys() & flags.keys():
        try:
            CHECKS[name](directory / flags[name])
        except (OSError, ValueError, csv.Error, ElementTree.ParseError) as error:
            raise writer.failure(f"a bad file from {name} ({error})") from error
