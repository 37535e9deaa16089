"""Policies and prefetchers as classes, and the lines by which upager talks to them."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import BinaryIO, ClassVar, Literal


class Policy(ABC):
    """Chooses victims. Each run makes its own instance, and results carry the class's name."""

    needs: ClassVar[Literal["faults", "bits", "references"]] = "references"
    """Which hits it hears of: none, the first after `clear`, or all. All are slow in a live run."""

    _cleared: list[int]

    def __init__(self, frames: int) -> None:
        self.frames = frames

    @abstractmethod
    def load(self, page: int, is_write: bool) -> None:
        """The page is now resident, and its reference bit is set."""

    def hit(self, page: int, is_write: bool) -> None:
        """A resident page was used."""

    @abstractmethod
    def evict(self, wanted: int) -> int:
        """Forgets a resident page, and returns it."""

    @abstractmethod
    def remove(self, page: int) -> None:
        """The page has left unchosen, as when it is unmapped."""

    def clear(self, page: int) -> None:
        """Clears a resident page's reference bit. Call it from `evict`, if `needs` is "bits"."""
        self._cleared.append(page)


class Prefetcher(ABC):
    """Names pages before they fault. Each run makes its own instance."""

    def __init__(self, frames: int) -> None:
        self.frames = frames

    @abstractmethod
    def fault(self, page: int, is_write: bool) -> Iterable[int]:
        """Returns the pages to fetch. Those that are resident or were never used are passed over."""

    def used(self, page: int) -> None:
        """A fetched page was used for the first time."""

    def wasted(self, page: int) -> None:
        """A fetched page has left unused."""


def serve(kind: type[Policy | Prefetcher], lines: BinaryIO, answers: BinaryIO) -> None:
    """Serves one run, until its lines end."""
    if not (start := lines.readline().split()):
        return
    decider = kind(int(start[1]))
    if isinstance(decider, Policy):
        _serve_policy(decider, lines, answers)
    else:
        _serve_prefetcher(decider, lines, answers)


def _serve_policy(policy: Policy, lines: BinaryIO, answers: BinaryIO) -> None:
    cleared = policy._cleared = []
    answers.write(f"{policy.needs}\n".encode())
    answers.flush()
    for line in lines:
        words = line.split()
        event, page = words[0], int(words[1])
        if event == b"hit":
            policy.hit(page, words[2] == b"w")
        elif event == b"load":
            policy.load(page, words[2] == b"w")
        elif event == b"evict":
            victim = policy.evict(page)
            answers.write(b"clear %d\n" * len(cleared) % tuple(cleared) + b"%d\n" % victim)
            answers.flush()
            cleared.clear()
        elif event == b"remove":
            policy.remove(page)


def _serve_prefetcher(prefetcher: Prefetcher, lines: BinaryIO, answers: BinaryIO) -> None:
    for line in lines:
        words = line.split()
        event, page = words[0], int(words[1])
        if event == b"fault":
            pages = prefetcher.fault(page, words[2] == b"w")
            answers.write(b" ".join(b"%d" % page for page in pages) + b"\n")
            answers.flush()
        elif event == b"used":
            prefetcher.used(page)
        elif event == b"wasted":
            prefetcher.wasted(page)
