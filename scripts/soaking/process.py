"""Starts commands, and turns every bad ending into a Failure."""

import contextlib
import os
import pwd
import select
import shlex
import signal
import subprocess
from collections.abc import Collection, Sequence
from pathlib import Path
from types import TracebackType

SLOWDOWN = int(os.environ.get("UPAGER_TEST_SLOWDOWN") or 1)
# After this many seconds a command counts as hung.
PATIENCE = 120 * SLOWDOWN
# A process that is killed has no status to tell these with, so its output is searched too.
BAD_WORDS = {"WRONG": "a wrong byte", "panicked at": "a panic"}
SHOWN_LINES = 10


class Failure(Exception):
    """Something that upager must never do."""


def as_user(user: str | None, words: Sequence[str]) -> list[str]:
    """The command that runs `words` as another user. None stands for the present one."""
    if user is None:
        return list(words)
    group = str(pwd.getpwnam(user).pw_gid)
    return ["setpriv", "--reuid", user, "--regid", group, "--clear-groups", "--inh-caps", "-all", *words]


def read_or_empty(path: Path) -> str:
    """Reads a file under /proc, whose process may be gone."""
    try:
        return path.read_text(errors="replace")
    except OSError:
        return ""


class Process:
    """A command in a session of its own. Leaving the `with` block kills what is left of it."""

    def __init__(self, words: Sequence[str], directory: Path, log: Path | None = None) -> None:
        """Output goes to a pipe, or to `log` if it must be read while the command runs."""
        self.words, self.log, self.output = words, log, ""
        with log.open("wb") if log else contextlib.nullcontext(subprocess.PIPE) as sink:
            self.child = subprocess.Popen(
                words,
                cwd=directory,
                stdin=subprocess.DEVNULL,
                stdout=sink,
                stderr=subprocess.STDOUT,
                start_new_session=True,
            )

    def __enter__(self) -> "Process":  # noqa: PYI034 (typing.Self needs Python 3.11)
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        if kind or self.child.poll() is None:
            self.kill()
        self.child.wait()
        if self.child.stdout:
            self.child.stdout.close()

    def members(self) -> list[int]:
        """The processes of the command's session."""
        found = []
        for pid in map(int, filter(str.isdigit, os.listdir("/proc"))):
            with contextlib.suppress(ProcessLookupError):
                found += [pid] if os.getsid(pid) == self.child.pid else []
        return found

    def kill(self) -> None:
        for pid in self.members():
            with contextlib.suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)

    def threads(self) -> str:
        """Says where each thread of the session is waiting."""
        tasks = [task for pid in self.members() for task in Path(f"/proc/{pid}").glob("task/*")]
        return "\n".join(
            f"{' '.join(read_or_empty(task / 'stat').split()[:3])} in {read_or_empty(task / 'wchan')}" for task in tasks
        )

    def has_ended_within(self, seconds: float) -> bool:
        """With a pipe, this also waits for every descendant, since each holds the pipe open."""
        try:
            output = self.child.communicate(timeout=seconds)[0]
        except subprocess.TimeoutExpired as late:
            self.output = (late.output or b"").decode(errors="replace")
            return False
        self.output = (output or b"").decode(errors="replace")
        return True

    def wait_for_output(self) -> None:
        assert self.child.stdout, "the output goes to a log"
        if not select.select([self.child.stdout], [], [], PATIENCE)[0]:
            raise self.failure(f"no output after {PATIENCE} s", self.threads())

    def said(self) -> str:
        return self.log.read_text(errors="replace") if self.log else self.output

    def failure(self, what: str, details: str = "") -> Failure:
        lines = self.said().splitlines()
        # The cause comes first, or last after a log or a summary.
        first = next((i for i, line in enumerate(lines) if any(word in line for word in BAD_WORDS)), 0)
        shown = lines[first:]
        if len(shown) > 2 * SHOWN_LINES:
            shown[SHOWN_LINES:-SHOWN_LINES] = ["..."]
        return Failure("\n    ".join([f"{what} in: {shlex.join(self.words)}", *shown, *details.splitlines()]))

    def check_words(self) -> None:
        said = self.said()
        for word, meaning in BAD_WORDS.items():
            if word in said:
                raise self.failure(meaning)

    def finish(self, statuses: Collection[int] = (0,)) -> int:
        """Waits for the end, and returns the status, which is one of `statuses`."""
        has_ended = self.has_ended_within(PATIENCE)
        self.check_words()
        if not has_ended:
            raise self.failure(f"no end after {PATIENCE} s", self.threads())
        if self.child.returncode not in statuses:
            raise self.failure(f"status {self.child.returncode}")
        return self.child.returncode


def output_of(words: Sequence[str], directory: Path) -> str:
    """Runs a command that must succeed."""
    with Process(words, directory) as process:
        process.finish()
        return process.output
