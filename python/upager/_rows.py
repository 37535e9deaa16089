"""Flattens the JSON into rows, whose values are numbers, text or `None`."""

from __future__ import annotations

from typing import Any

Row = dict[str, Any]


def scalars(fields: dict[str, Any]) -> Row:
    return {key: value for key, value in fields.items() if not isinstance(value, (list, dict))}


def of_results(document: Any) -> list[Row]:
    """A row for each run, and so several for a result of `--repeat`."""
    rows = []
    for result in document["results"]:
        jobs = result["jobs"]
        name = result.get("trace") or " + ".join(job["name"] for job in jobs)
        shared = {"name": name, **scalars(result)}
        if shared["sampler"] and len(jobs) == 1:
            shared["exit_code"] = jobs[0]["exit_code"]
        runs = result.get("repeat", {}).get("runs", [{}])
        rows += [shared | scalars(run) | {"round": nth} for nth, run in enumerate(runs, 1)]
    return rows


def of_curves(document: Any) -> list[Row]:
    """A row for each point of each curve."""
    return [scalars(curve) | scalars(at) for curve in document["curves"] for at in curve["points"]]
