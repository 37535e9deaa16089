"""The round in which a daemon serves clients that come, go and are killed."""

import contextlib
import os
import shutil
import signal
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from pathlib import Path
from typing import Any

from . import programs, results
from .draw import CLIENT_SOCKET, RESULT_FILES, Draw, Flags, frames_of, words_of
from .process import PATIENCE, Failure, Process, read_or_empty

POLL_SECONDS = 0.02
KILLED = 128 + signal.SIGKILL


def kill_program(client: Process, name: str) -> None:
    """Kills the client's first child, if that is the program by now, and still is."""
    children = Path(f"/proc/{client.child.pid}/task/{client.child.pid}/children")
    for pid in read_or_empty(children).split()[:1]:
        with contextlib.suppress(ProcessLookupError), open(os.pidfd_open(int(pid))) as handle:
            # With the handle open, the number cannot come to mean another process.
            if pid in read_or_empty(children).split() and read_or_empty(Path(f"/proc/{pid}/comm")).strip() == name:
                signal.pidfd_send_signal(handle.fileno(), signal.SIGKILL)


class Pool:
    """A running daemon, and the threads that use it."""

    def __init__(self, draw: Draw, directory: Path, daemon: Process, flags: Flags, has_large_jobs: bool) -> None:
        self.draw, self.directory, self.daemon, self.flags = draw, directory, daemon, flags
        self.has_large_jobs = has_large_jobs
        self.is_over = threading.Event()

    @contextlib.contextmanager
    def workplace(self, name: str) -> Iterator[Path]:
        """An empty directory beside the socket, so that no file of an earlier command passes a check."""
        directory = self.directory / name
        directory.mkdir()
        directory.chmod(0o777)
        yield directory
        shutil.rmtree(directory)

    def upager(self, command: str, flags: Flags, directory: Path, *program: str) -> Process:
        return Process([*self.draw.account.upager, command, *words_of(CLIENT_SOCKET | flags), *program], directory)

    def run_job(self, draw: Draw, name: str, program: list[str]) -> None:
        flags = draw.client(self.flags)
        victim = draw.pick("client", "program") if draw.chance(0.2) else None
        delay = draw.pick(0.005, 0.02, 0.1, 0.5) * draw.dice.random()
        with self.workplace(name) as directory, self.upager("run", flags, directory, "--", *program) as client:
            if victim is None or client.has_ended_within(delay):
                client.finish()
            elif victim == "client":
                client.child.kill()
                client.finish((0, -signal.SIGKILL))
            else:
                kill_program(client, Path(program[0]).name)
                client.finish((0, KILLED))
            if client.child.returncode != -signal.SIGKILL:
                results.check(client, flags, directory)

    def run_short_jobs(self, name: str, count: int) -> None:
        draw = self.draw.branch(name)
        for _ in range(count):
            if not self.is_over.is_set():
                is_model = draw.chance(0.02)
                self.run_job(draw, name, programs.model(draw, "model", 5) if is_model else ["/bin/true"])

    def run_long_jobs(self, name: str) -> None:
        draw = self.draw.branch(name)
        while not self.is_over.is_set():
            is_large = self.has_large_jobs and draw.chance(0.6)
            self.run_job(draw, name, programs.large(draw) if is_large else programs.small(draw))

    def status(self, flags: Flags) -> Any:
        flags = flags | {"--json": "status.json"}
        with self.workplace("status") as directory, self.upager("status", flags, directory) as process:
            process.finish()
            results.check(process, flags, directory)
            return results.parse_json((directory / flags["--json"]).read_text())["results"][0]

    def job_numbers(self, flags: Flags) -> list[int]:
        """A job that has ended is listed for a moment longer, but with no state."""
        return [job["id"] for job in self.status(flags).get("jobs", []) if job.get("state")]

    def draw_change(self, draw: Draw) -> Flags:
        frames = frames_of(self.flags)
        # Three jobs always fit, so that short jobs need not wait for long ones.
        least = max(3 * int(self.flags.get("--min-frames", 1)), 2 * int(self.flags.get("--free-pool", 0)))
        changes = [
            draw.cap(max(least, draw.pick(frames // 2, frames, 2 * frames))),
            {"--policy": draw.pool_policy(not self.has_large_jobs)},
            {"--allocation": draw.allocation(self.flags)},
            {"--priority": draw.pick("1", "3", "1000")},
            {"--max-memory": draw.pick("none", draw.job_cap(self.flags))},
        ]
        chosen = draw.dice.sample(changes, draw.pick(1, 1, 2, 5))
        return {name: value for change in chosen for name, value in change.items()}

    def keep_changing(self) -> None:
        draw = self.draw.branch("set")
        pause = draw.pick(0.05, 0.3, 2.0)
        while not self.is_over.wait(pause * draw.dice.random()):
            numbers, change, place = (
                self.job_numbers(draw.some(RESULT_FILES)),
                self.draw_change(draw),
                draw.dice.random(),
            )
            job = None
            if change.keys() & {"--priority", "--max-memory"}:
                if not numbers:
                    continue
                job = numbers[int(place * len(numbers))]
                change["--job"] = str(job)
            with self.workplace("set") as directory, self.upager("set", change, directory) as process:
                # The one good reason to refuse is that the job has ended meanwhile.
                if process.finish((0, 1)) and (f"no job {job};" not in process.output or job in self.job_numbers({})):
                    raise process.failure("a refusal")

    def serve(self, jobs: int) -> None:
        """Runs so many short jobs, in several streams, and long jobs and changes for as long as those take."""
        streams, long_streams = self.draw.pick(2, 3, 4), self.draw.pick(1, 1, 2)
        with ThreadPoolExecutor(streams + long_streams + 1) as threads:
            counts = [len(range(i, jobs, streams)) for i in range(streams)]
            short = [threads.submit(self.run_short_jobs, f"short{i}", count) for i, count in enumerate(counts)]
            tasks = [*short, threads.submit(self.keep_changing)]
            tasks += [threads.submit(self.run_long_jobs, f"long{i}") for i in range(long_streams)]
            try:
                while not all(task.done() for task in short):
                    for task in wait(tasks, 5 * POLL_SECONDS, FIRST_EXCEPTION).done:
                        task.result()
            finally:
                self.is_over.set()
        for task in tasks:
            task.result()

    def descriptors(self) -> int:
        return len(os.listdir(f"/proc/{self.daemon.child.pid}/fd"))

    def wait_until(self, condition: Callable[[], bool], otherwise: Callable[[], str]) -> None:
        """The daemon starts, and tidies up after a client, in its own time."""
        deadline = time.monotonic() + PATIENCE
        while self.daemon.child.poll() is None and not condition():
            if time.monotonic() > deadline:
                raise self.daemon.failure(otherwise(), self.daemon.threads())
            time.sleep(POLL_SECONDS)
        self.check_alive()

    def check_alive(self) -> None:
        self.daemon.check_words()
        if self.daemon.child.poll() is not None:
            raise self.daemon.failure(f"an early end with status {self.daemon.child.returncode}")

    def leftovers(self) -> tuple[int, int]:
        """The jobs and the frames that the daemon holds."""
        status = self.status({})
        return len(status.get("jobs", [])), status["held"]

    def live_through(self, jobs: int) -> None:
        self.wait_until(lambda: "listening on" in self.daemon.said(), lambda: "no start")
        at_first = self.descriptors()
        self.serve(jobs)
        self.wait_until(
            lambda: self.leftovers() == (0, 0), lambda: "{} jobs and {} frames left".format(*self.leftovers())
        )
        self.wait_until(
            lambda: self.descriptors() <= at_first, lambda: f"{at_first} descriptors grown to {self.descriptors()}"
        )
        self.daemon.child.terminate()
        self.daemon.finish()


def serve(draw: Draw, directory: Path, jobs: int | None = None) -> None:
    has_large_jobs, drawn_jobs = draw.chance(0.8), draw.pick(40, 100, 200)
    flags = draw.daemon(not has_large_jobs)
    with Process([*draw.account.upager, "daemon", *words_of(flags)], directory, directory / "daemon.log") as daemon:
        pool = Pool(draw, directory, daemon, flags, has_large_jobs)
        try:
            pool.live_through(jobs or drawn_jobs)
        except Failure as failure:
            # A client's failure is often only the echo of the daemon's.
            pool.check_alive()
            raise Failure(f"{failure}\n    The daemon was: {' '.join(daemon.words)}") from failure
