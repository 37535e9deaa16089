"""Draws users, programs and flags that upager accepts together."""

import os
import random
import sys
from collections.abc import Callable, Mapping, Sequence
from typing import TypeVar

from .process import SLOWDOWN, Failure
from .stage import ORDINARY_USER, Account, Policy, Stage

T = TypeVar("T")
# Long names with their values. A switch has the empty string.
Flags = dict[str, str]
# For each flag, the chance that it is given and the values that it may have.
Table = Mapping[str, tuple[float, Sequence[object]]]

PAGE = os.sysconf("SC_PAGESIZE")
SWITCH = ("",)
# Longer than any round, so that the program ends by itself.
NEVER = "1h"
TIMER_SAMPLERS = ("written", "idle", "soft-dirty")
BLIND_SAMPLERS = ("none", "inferred")
SAMPLERS = ("trap", *BLIND_SAMPLERS, *TIMER_SAMPLERS)
ALLOCATIONS = ("global", "equal", "proportional", "priority", "priority:size=on")
MEASURING_ALLOCATIONS = ("working-set", "working-set:delta=20ms:turn=50ms", "pff", "pff:turn=50ms", "knee")
# These search a graph or ask another process at each fault, and so get only small programs.
SLOW_POLICIES = ("far", "dg", "exec")
# It needs the access graph of one program, which a daemon does not have.
GRAPH_POLICY = "far"
PREFETCHERS = ("none", "next", "next:n=64", "linux", "linux:cluster=5", "leap", "markov", "markov:n=32", "stream")
# It names pages on both sides of each fault, and one that lies anywhere.
EXEC_PREFETCHER = "exec:while read -r e p _; do [ $e != fault ] || echo $((p + 1)) $((p - 2)) $((p * p % 99991)); done"
ATTEMPTS = 10_000
BASELINE = "baseline.json"

RESULT_FILES: Table = {
    "--json": (0.7, ["result.json"]),
    "--csv": (0.2, ["result.csv"]),
    "--html": (0.1, ["result.html"]),
    "--svg": (0.1, ["charts"]),
}
REPORTING: Table = {**RESULT_FILES, "--fault-cost": (0.15, ["1us", "100us", "5ms"]), "--verbose": (0.05, SWITCH)}
# Each client works in a directory of its own, below the daemon's.
DAEMON_SOCKET = {"--socket": "pool"}
CLIENT_SOCKET = {"--socket": "../pool"}
# programs.as_server is the other end of these commands.
READY = "test -e started"
LOAD = 'read status < ended; echo "status = $status"; exit "$status"'


def words_of(flags: Flags) -> list[str]:
    return [word for name, value in flags.items() for word in (name, value) if word]


def only(flags: Flags, *names: str) -> Flags:
    return {name: value for name, value in flags.items() if name in names}


def frames_of(flags: Flags) -> int:
    if "--frames" in flags:
        return int(flags["--frames"])
    size = flags["--memory"].upper()
    return (int(size[:-1]) << 10 * (1 + "KMG".index(size[-1])) if size[-1] in "KMG" else int(size)) // PAGE


def is_slow(policy: str) -> bool:
    return any(name.split(":")[0] in SLOW_POLICIES for name in policy.split(","))


def follows_tape(flags: Flags) -> bool:
    return flags.get("--prefetch") == "future"


def pager_accepts(flags: Flags) -> bool:
    """The rules that tie together the flags of a pager and of its program."""
    sampler, included = flags.get("--sampler", "trap"), flags.get("--include", "")
    return not (
        ("--frames" in flags and "--memory" in flags)
        or ("--window" in flags and sampler != "trap")
        or ("--read-ahead" in flags and "--prefetch" in flags)
        or ("--compress-limit" in flags and "--compress" not in flags)
        or int(flags.get("--free-pool", 0)) > frames_of(flags) // 2
        or ("shared" in included and sampler in TIMER_SAMPLERS)
        or (flags.get("--allocation") in MEASURING_ALLOCATIONS and sampler in BLIND_SAMPLERS)
    )


class Draw:
    """The dice of one round, or of one stream of a daemon's clients."""

    def __init__(self, stage: Stage, seed: str, given: Flags, account: Account | None = None) -> None:
        """`given` are the user's own flags, which take the place of drawn ones."""
        self.stage, self.seed, self.given = stage, seed, given
        self.dice = random.Random(seed)
        needs_full_mode = given.get("--mode") == "full" or "stack" in given.get("--include", "") or "--user" in given
        is_ordinary = self.chance(0.35) and not needs_full_mode
        self.account = account or stage.accounts[-1 if is_ordinary else 0]

    def branch(self, name: str) -> "Draw":
        """Dice of their own for another thread, so that timing changes no draw."""
        return Draw(self.stage, f"{self.seed} {name}", self.given, self.account)

    def chance(self, share: float) -> bool:
        return self.dice.random() < share

    def pick(self, *options: T) -> T:
        return self.dice.choice(options)

    def some(self, table: Table) -> Flags:
        return {name: str(self.pick(*values)) for name, (share, values) in table.items() if self.chance(share)}

    def given_to(self, command: str) -> Flags:
        return only(self.given, *(flag.name for flag in self.stage.flags[command]))

    def until(self, accepts: Callable[[Flags], bool], attempt: Callable[[], Flags], given: Flags) -> Flags:
        """Draws again and again until the flags go together with the `given` ones."""
        for _ in range(ATTEMPTS):
            flags = attempt()
            if "--frames" in given or "--memory" in given:
                flags = {name: value for name, value in flags.items() if name not in ("--frames", "--memory")}
            if accepts(flags | given):
                return flags | given
        raise Failure(f"no flags go together with {' '.join(words_of(given))}")

    def cap(self, frames: int) -> Flags:
        return self.pick({"--frames": str(frames)}, {"--memory": f"{frames * PAGE >> 10}K"})

    def policy(self, is_allowed: Callable[[Policy], bool] = lambda policy: not policy.needs_future) -> str:
        policy = self.pick(*filter(is_allowed, self.stage.policies))
        parameters = self.some({key: (0.3, values) for key, values in policy.choices.items()})
        return ":".join([policy.name, *(f"{key}={value}" for key, value in parameters.items())])

    def pager(self, frames: int) -> Flags:
        """The flags that `run` and `daemon` have in common, but for the policy."""
        lacks = self.account.lacks
        return self.cap(frames) | self.some(
            {
                "--sampler": (0.3, [name for name in SAMPLERS if name not in lacks]),
                "--window": (0.25, [1, 2, 4, 16, 64]),
                "--interval": (0.25, ["1ms", "5ms", "100ms"]),
                "--free-pool": (0.2, [0, 1, 2, frames // 8, frames // 2]),
                "--read-ahead": (0.2, [0, 1, 8, 64, 4096]),
                "--prefetch": (0.35, PREFETCHERS),
                "--fast": (0.3, SWITCH),
                "--zero-page": (0.25, SWITCH),
                "--store": (0.2, ["."]),
                "--direct": (0 if "--direct" in lacks else 0.1, SWITCH),
                "--store-latency": (0.1, ["20us", "100us"]),
                "--compress": (0.25, ["lz4", "zstd"]),
                "--compress-limit": (0.3, [PAGE, "64K", "4M"]),
                "--seed": (0.3, [0, self.dice.getrandbits(64)]),
            }
        )

    def start(self) -> Flags:
        """The flags that say how a program is started."""
        has_full_mode = "full mode" not in self.account.lacks
        user = ORDINARY_USER if self.account.is_root else self.account.user or os.geteuid()
        modes = ["full", "rootless"] if has_full_mode else ["rootless"]
        flags = self.some({"--aslr": (0.3, SWITCH), "--user": (0.15, [user]), "--mode": (0.2, modes)})
        has_stacks = has_full_mode and (flags | self.given).get("--mode") != "rootless"
        return flags | self.some({"--include": (0.55, ["shared", *(["stack", "shared,stack"] if has_stacks else [])])})

    def schedule(self, warmups: Sequence[str]) -> Flags:
        flags = self.some({"--warmup": (0.15, warmups), "--duration": (0.12, ["20ms", "100ms", "400ms", NEVER])})
        if self.chance(0.12):
            flags |= {"--load": LOAD} | self.some({"--metric": (0.5, ["status = ([0-9]+)"])})
        if self.chance(0.5 if "--load" in flags else 0.03):
            flags |= {"--ready": READY} | self.some({"--ready-timeout": (0.5, [f"{60 * SLOWDOWN}s"])})
        if "--ready" in flags and "--load" not in flags:
            # Nothing else would end the server, and a warm-up of so many faults might never be over.
            flags["--duration"] = "300ms"
            flags.pop("--warmup", None)
        return flags

    def run(self) -> Flags:
        """For `run` with a pager of its own."""

        def attempt() -> Flags:
            flags = self.pager(self.pick(12, 24, 48, 96, 256, 1024)) | self.start()
            flags |= self.schedule(["1", "500", "10ms"]) | self.some(REPORTING)
            flags |= self.some(
                {
                    "--policy": (0.85, [self.policy()]),
                    "--trace": (0.1, ["run.trace"]),
                    "--optimal": (0.1, SWITCH),
                    "--profile": (0.1, ["run.folded"]),
                    "--quiet": (0.2, SWITCH),
                }
            )
            if self.chance(0.04):
                flags |= {"--policy": self.policy(lambda policy: policy.needs_future), "--future": "future.trace"}
            elif self.chance(0.03) and self.account.user is None:
                flags["--policy"] = f"exec:{sys.executable} {self.stage.directory / self.pick('lru.py', 'clock.py')}"
            elif self.chance(0.1):
                flags |= {"--prefetch": "future", "--future": "future.trace"}
            elif self.chance(0.04):
                flags["--prefetch"] = EXEC_PREFETCHER
            elif self.chance(0.08):
                flags |= {"--optimal": "", "--approx": "", "--policy": self.pick("clock", "fifo", "random")}
                flags |= self.some({"--overhead": (0.5, ["10%", "1000%"])})
            return flags

        def accepts(flags: Flags) -> bool:
            return pager_accepts(flags) and not (
                ("--approx" in flags and flags.keys() & {"--trace", "--profile", "--window"})
                or (flags.keys() & {"--approx", "--future"} and self.given.keys() & {"--policy", "--prefetch"})
                or ("--future" in flags and not follows_tape(flags) and flags.get("--sampler", "trap") != "trap")
            )

        return self.until(accepts, attempt, self.given)

    def question(self, targets: Sequence[str]) -> Flags:
        """The flags that both forms of `size` take."""
        sizes: Table = self.pick({"--frames": (0.5, ["100,1000", "10..90%:20"])}, {"--memory": (0.5, ["1M..64M:x2"])})
        table: Table = {"--target": (0.4, targets), "--swap": (0.5, SWITCH), "--store": (0.2, ["."])}
        return self.some({**REPORTING, **sizes, **table, "--at-most": (0.2, ["1M", "16M", "4G"])})

    def series(self, flags: Flags) -> Flags:
        """The flags for further runs. A baseline is made by the round itself."""
        table: Table = {"--repeat": (0.1, [1, 2]), "--prepare": (0.1, ["true"]), "--baseline": (0.08, [BASELINE])}
        flags = flags | self.some(table)
        return flags | self.some({"--at-most": (0.5 * ("--baseline" in flags), ["+0%", "+50%", "+1M"])})

    def limit(self) -> Flags:
        """For `size` without swap. As root, --confirm would make a cgroup."""
        flags = only(self.question(["10%"]) | self.start(), *RESULT_FILES, "--at-most", "--aslr", "--user")
        may_confirm = self.account.user is not None
        return self.series(flags | self.schedule([""]) | self.some({"--confirm": (0.2 * may_confirm, SWITCH)}))

    def size(self) -> Flags:
        """For `size` with a command."""
        if self.chance(0.25):
            return {name: value for name, value in self.limit().items() if name != "--warmup"}
        policies = [self.policy(), *(self.policy(lambda _: True) for _ in range(self.pick(0, 1, 3)))]
        flags = self.question(["10%", "0%", "200%", "1.5x", "100/s"]) | self.start() | self.schedule(["10ms"])
        table: Table = {
            "--policy": (0.5, [",".join(policies)]),
            "--overhead": (0.4, ["1%", "10%", "200%", "2000%"]),
            "--confirm": (0.12, SWITCH),
            "--run-time": (0.15, ["10ms", "10s"]),
            "--profile": (0.2, ["size.folded"]),
            "--seed": (0.5, [0, self.dice.getrandbits(64)]),
        }
        return self.series(flags | self.some(table) | {"--swap": ""})

    def size_of_process(self, pid: int) -> Flags:
        flags = {"--pid": str(pid), "--duration": f"{2 * SLOWDOWN}s"} | self.question(["1.5x", "10/s", "10000/s"])
        return flags | self.some({"--policy": (0.3, ["lru"]), "--load": (0.2, [f"sleep {SLOWDOWN}"])})

    def pool_policy(self, may_be_slow: bool) -> str:
        return self.policy(
            lambda it: not it.needs_future and it.name != GRAPH_POLICY and (may_be_slow or not is_slow(it.name))
        )

    def allocation(self, flags: Flags) -> str:
        """One that a daemon with these flags accepts."""
        return self.pick(*ALLOCATIONS, *(() if flags.get("--sampler") in BLIND_SAMPLERS else MEASURING_ALLOCATIONS))

    def daemon(self, may_be_slow: bool) -> Flags:
        def attempt() -> Flags:
            frames = self.pick(96, 256, 1024, 2048)
            return (
                DAEMON_SOCKET
                | self.pager(frames)
                | self.some(
                    {
                        "--policy": (0.6, [self.pool_policy(may_be_slow)]),
                        "--allocation": (0.6, [self.allocation({})]),
                        "--min-frames": (0.3, [4, 16, frames // 4]),
                        "--verbose": (0.05, SWITCH),
                    }
                )
            )

        return self.until(pager_accepts, attempt, self.given_to("daemon"))

    def mix(self) -> Flags:
        """For `mix`, whose pool is a daemon's."""
        flags = {name: value for name, value in self.daemon(may_be_slow=False).items() if name != "--socket"}
        return flags | self.some(RESULT_FILES) | {"--copies": self.pick("2", "1..3", "1,4"), "--json": "result.json"}

    def job_cap(self, daemon: Flags) -> str:
        return f"{PAGE // 1024 * max(int(daemon.get('--min-frames', 1)), self.pick(24, 64, 512, 8192))}K"

    def client(self, daemon: Flags) -> Flags:
        """For `run` as a client of a daemon with these flags."""

        def attempt() -> Flags:
            table: Table = {
                "--priority": (0.3, [1, 2, 10, 1_000_000]),
                "--max-memory": (0.2, [self.job_cap(daemon)]),
                "--duration": (0.1, ["1ms", "20ms", "200ms", NEVER]),
                "--quiet": (0.3, SWITCH),
            }
            return CLIENT_SOCKET | self.start() | self.some({**table, **REPORTING})

        given = only(self.given, "--aslr", "--user", "--mode", "--include")
        return self.until(lambda flags: pager_accepts(daemon | flags), attempt, given)
