"""The rounds in which one upager works on one program."""

import shlex
from pathlib import Path

from . import programs, results
from .draw import Draw, follows_tape, is_slow, only, words_of
from .process import Process, as_user, output_of

# What `size` exits with if its answer is above --at-most.
TOO_LARGE = 3


def run(draw: Draw, directory: Path) -> None:
    flags, upager = draw.run(), draw.account.upager
    is_large = draw.chance(0.2) and not is_slow(flags.get("--policy", ""))
    program = programs.large(draw) if is_large else programs.small(draw)
    if "--future" in flags:
        alike = only(flags, "--frames", "--memory", "--window", "--include")
        if follows_tape(flags):
            alike = only(flags, "--frames", "--memory", "--include") | {"--policy": "fifo", "--sampler": "none"}
        output_of([*upager, "run", *words_of(alike), "--trace", flags["--future"], "--", *program], directory)
    program = programs.as_server(program, flags, directory)
    with Process([*upager, "run", *words_of(flags), "--", *program], directory) as process:
        process.finish()
        results.check(process, flags, directory)
    if "--trace" in flags:
        output_of([*upager, "sim", "--frames", "64", "--policy", "fifo", flags["--trace"]], directory)


def size(draw: Draw, directory: Path) -> None:
    flags = draw.size()
    if draw.chance(0.3) or is_slow(flags.get("--policy", "")):
        program = programs.small(draw)
    else:
        program = programs.large(draw) if "--confirm" in flags else programs.sampled(draw)
    program = programs.as_server(program, flags, directory)
    if "--baseline" in flags:
        earlier = words_of(only(flags, "--swap") | {"--json": flags["--baseline"]})
        output_of([*draw.account.upager, "size", *earlier, "--", "true"], directory)
    with Process([*draw.account.upager, "size", *words_of(flags), "--", *program], directory) as process:
        status = process.finish((0, 1, TOO_LARGE) if "--at-most" in flags else (0, 1))
        # Pages that the kernel holds may exceed a small answer, and that is the only reason to fail.
        if status == 1 and "not confirmed: it held" not in process.said():
            raise process.failure("status 1")
        results.check(process, flags, directory)


def size_of_process(draw: Draw, directory: Path) -> None:
    # The shell speaks once the user has changed. Before that, the process is not that user's to watch.
    words = as_user(draw.account.user, ["sh", "-c", 'echo; exec "$@"', "watched", *programs.endless(draw)])
    with Process(words, directory) as watched:
        watched.wait_for_output()
        flags = draw.size_of_process(watched.child.pid)
        with Process([*draw.account.upager, "size", *words_of(flags)], directory) as process:
            process.finish((0, TOO_LARGE) if "--at-most" in flags else (0,))
            results.check(process, flags, directory)
        if watched.has_ended_within(0.01):
            raise watched.failure(f"status {watched.child.returncode} while it was watched")


def mix(draw: Draw, directory: Path) -> None:
    flags, job = draw.mix(), shlex.join(programs.small(draw))
    with Process([*draw.account.upager, "mix", *words_of(flags), "--job", job], directory) as process:
        process.finish()
        results.check(process, flags, directory)
        found = results.parse_json((directory / flags["--json"]).read_text())["results"]
        if any(job["exit_code"] for result in found for job in result["jobs"]):
            raise process.failure("a job that failed")
