"""Draws the commands that upager runs. Each checks its own memory, and exits with 0 if that was right."""

import os
from pathlib import Path

from .draw import Draw, Flags


def model(draw: Draw, name: str, *numbers: int) -> list[str]:
    return [str(draw.stage.directory / name), *map(str, (draw.dice.randrange(1, 10**9), *numbers))]


def small(draw: Draw) -> list[str]:
    """A few hundred pages, with many kinds of calls."""
    return draw.pick(
        model(draw, "model", draw.pick(40, 150)),
        model(draw, "shared_model", draw.pick(20, 60)),
        model(draw, "block_model", draw.pick(20, 60), draw.pick(24, 64, 160)),
    )


def large(draw: Draw) -> list[str]:
    """Up to 32 MiB, and so more than any cap that is drawn."""
    return model(draw, "block_model", draw.pick(0, 4, 12), draw.pick(512, 1024))


def sampled(draw: Draw) -> list[str]:
    """Up to 256 MiB, of which `size` watches only a sample."""
    return model(draw, "block_model", draw.pick(20, 60), draw.pick(1024, 4096, 8192))


def endless(draw: Draw) -> list[str]:
    return model(draw, "block_model", 10**12, draw.pick(64, 1024))


def as_server(program: list[str], flags: Flags, directory: Path) -> list[str]:
    """Wraps the program for --ready and --load, if the flags have those.

    upager ignores the status of a server that it has stopped. So the server hands the program's
    status to the load, which exits with it.
    """
    if not flags.keys() & {"--ready", "--load"}:
        return program
    os.mkfifo(directory / "ended")
    (directory / "ended").chmod(0o666)
    return ["sh", "-c", ': >> started; "$@"; echo $? > ended; exec sleep 1d', "server", *program]
