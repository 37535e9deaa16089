"""Holds what the soak draws against upager's help, so that each new flag has to join the soak."""

from .draw import Draw
from .process import Failure
from .stage import Stage

LEFT_OUT = {
    "--help": "it runs no program",
    "--policy kernel": "it makes a cgroup, and pages nothing itself",
}
# Enough for the rarest flag to come up many times.
SAMPLES = 1000


def left_out(stage: Stage) -> dict[str, str]:
    """What is never drawn on this machine, with the reasons."""
    return LEFT_OUT | stage.accounts[0].lacks


def check(stage: Stage) -> None:
    drawn: dict[str, set[str]] = {"run": set(), "size": set(), "daemon": set()}
    draw = Draw(stage, "coverage", {}, stage.accounts[0])
    for _ in range(SAMPLES):
        daemon = draw.daemon(may_be_slow=True)
        drawn["daemon"].update(daemon)
        drawn["run"].update(draw.run(), draw.client(daemon))
        drawn["size"].update(draw.size(), draw.size_of_process(1))
    for command, names in drawn.items():
        listed = {flag.name for flag in stage.flags[command]}
        if missing := listed - names - left_out(stage).keys():
            raise Failure(
                f"the soak never gives `upager {command}` {', '.join(sorted(missing))}; "
                "draw that in scripts/soaking/draw.py, or give a reason in scripts/soaking/coverage.py"
            )
        if unknown := names - listed:
            raise Failure(f"the soak draws {', '.join(sorted(unknown))}, which `upager {command} --help` does not list")
