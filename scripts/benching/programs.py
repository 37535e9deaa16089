"""Real programs of 30 to 110 MiB, with their inputs.

The two sets were fixed before `adaptive` and the prefetchers were written. Tune on `development` only.
"""

import json
import os
import random
import resource
import shlex
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

PYTHON = """
import json, sys
rows = [json.loads(line) for line in open(sys.argv[1])]
for key in ("city", "age", "name"):
    groups = {}
    for row in rows:
        groups.setdefault(row[key], []).append(row["score"])
    print(len(groups), max(map(sum, groups.values())))
"""
PERL = r"""
while (<>) { push @lines, [split]; $count{$_}++ for @{$lines[-1]} }
for $line (@lines) { $rare += grep { $count{$_} < 3 } @$line }
print scalar(keys %count), " $rare\n"
"""
SQL = """
create table t(line); .import text.txt t
create index i on t(substr(line, 1, 12));
select count(*) from t where line like '%abc%'; select count(distinct substr(line, 1, 3)) from t;
update t set line = upper(line) where rowid % 7 = 0; select max(line), sum(length(line)) from t;
""".replace("; ", ";\n")
AWK = """
{ line[NR] = $0; for (i = 1; i <= NF; i++) count[$i]++ }
END { for (n = 1; n <= NR; n++) { split(line[n], w); if (count[w[1]] > 99) print line[n] } }
"""
NODE = """
const rows = require("fs").readFileSync("rows.json", "utf8").trim().split("\\n").map(JSON.parse);
const cities = new Map();
for (const row of rows) cities.set(row.city, (cities.get(row.city) ?? 0) + row.score);
console.log(cities.size, JSON.stringify(rows.filter(row => row.age > 40)).length);
"""
JQ = "[(map(.score) | add), (map(select(.age > 40)) | length), (map(.tags[]) | length)]"
VIM = ["%s/ab/AB/g", "g/^c/s/$/ ./", "w! /dev/null", "q!"]

SETS = {
    "development": {
        "sort": ["sort", "--parallel=1", "text.txt"],
        "python": [sys.executable, "-c", PYTHON, "few-rows.json"],
        "sqlite": ["sqlite3", ":memory:", ".read script.sql"],
        "perl": ["perl", "-e", PERL, "short.txt"],
        "xz": ["xz", "-6", "-T1", "-c", "tiny.txt"],
        "g++": ["g++", "-O1", "-S", "-o", "-", "program.cc"],
    },
    "held-out": {
        "jq": ["jq", "-s", JQ, "few-rows.json"],
        "mawk": ["mawk", AWK, "long.txt"],
        "node": ["node", "-e", NODE],
        "vim": ["vim", "-es", "-n", "-u", "NONE", *(f"+{line}" for line in VIM), "long.txt"],
        "zstd": ["zstd", "-3", "--long=26", "--single-thread", "-c", "long.txt"],
        "diff": ["sh", "-c", "diff text.txt edited.txt; [ $? = 1 ]"],
        "git": ["sh", "-c", "git diff --no-index --stat text.txt edited.txt; [ $? = 1 ]"],
    },
}


def write_inputs(folder: Path) -> None:
    """Text whose words follow Zipf's law, and records made of the same words."""
    dice = random.Random(1)
    letters = "abcdefghijklmnopqrstuvwxyz"
    words = ["".join(dice.choices(letters, k=dice.randint(3, 10))) for _ in range(30_000)]
    stream = dice.choices(words, [1 / rank for rank in range(1, len(words) + 1)], k=7_000_000)
    lines = [" ".join(stream[at : at + 10]) + "\n" for at in range(0, len(stream), 10)]
    for name, count in [("long", None), ("text", 300_000), ("short", 30_000), ("tiny", 15_000)]:
        (folder / f"{name}.txt").write_text("".join(lines[:count]))
    edited = (line.upper() if dice.random() < 0.01 else line for line in lines[:300_000])
    (folder / "edited.txt").write_text("".join(edited))

    def row(line: str) -> str:
        name, city, *tags = line.split()[:5]
        age, score = dice.randint(18, 80), dice.random()
        return json.dumps({"name": name, "city": city, "age": age, "score": score, "tags": tags})

    for name, count in [("rows", 150_000), ("few-rows", 60_000)]:
        (folder / f"{name}.json").write_text("\n".join(map(row, lines[:count])) + "\n")
    (folder / "script.sql").write_text(SQL)
    (folder / "program.cc").write_text(
        "#include <map>\n#include <string>\n"
        "int f(std::map<std::string, int> &m) { return m[std::to_string(m.size())]++; }\n"
    )


@dataclass
class Run:
    result: dict[str, Any]
    seconds: float
    cpu_seconds: float
    output: bytes


def timed(folder: Path, line: list[str]) -> Run:
    def cpu_seconds() -> float:
        usage = resource.getrusage(resource.RUSAGE_CHILDREN)
        return usage.ru_utime + usage.ru_stime

    # With these, a run touches the pages that the last one did.
    environment = os.environ | {"PYTHONHASHSEED": "0", "PERL_HASH_SEED": "0"}
    with tempfile.TemporaryFile() as output:
        began, cpu_before = time.monotonic(), cpu_seconds()
        done = subprocess.run(
            line,
            cwd=folder,
            env=environment,
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=subprocess.PIPE,
            text=True,
            timeout=900,
            check=False,
        )
        seconds, cpu = time.monotonic() - began, cpu_seconds() - cpu_before
        if done.returncode != 0:
            sys.exit(f"{shlex.join(line)} failed:\n{done.stderr}")
        output.seek(0)
        return Run({}, seconds, cpu, output.read())


def upager(binary: str, folder: Path, arguments: str, command: list[str]) -> Run:
    run = timed(folder, [binary, *shlex.split(arguments), "--json", "result.json", "--", *command])
    run.result = json.loads((folder / "result.json").read_text())
    return run
