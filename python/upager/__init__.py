"""Runs the command `upager`, and returns its results as rows for `pandas.DataFrame`.

Each function takes its command's flags as keywords: `free_pool=8` is `--free-pool 8`, `fast=True`
is `--fast`, and a list gives several values. `policy` and `prefetch` also take subclasses of
`Policy` and `Prefetcher`.
"""

from ._commands import compare, curve, run, sim, size
from ._process import Error
from ._protocol import Policy, Prefetcher
from ._rows import Row

__all__ = ["Error", "Policy", "Prefetcher", "Row", "compare", "curve", "run", "sim", "size"]
