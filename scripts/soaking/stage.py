"""A directory with upager and the model programs, and what each user can do with them here."""

import json
import os
import re
import shutil
import subprocess
from dataclasses import dataclass
from pathlib import Path

from .process import as_user, output_of

CHECKOUT = Path(__file__).resolve().parents[2]
EXEC_POLICIES = ("lru.py", "clock.py")
MODELS = ("model", "shared_model", "block_model")
ORDINARY_USER = "nobody"
# The subjects of `upager doctor` that decide what can be drawn.
FEATURES = ("full mode", "--direct", "idle", "soft-dirty")


@dataclass(frozen=True)
class Flag:
    name: str
    short: str
    takes_value: bool


@dataclass(frozen=True)
class Policy:
    name: str
    needs_future: bool
    # The parameters whose values `upager policies` lists in full.
    choices: dict[str, list[str]]


@dataclass(frozen=True)
class Account:
    """A user who runs upager."""

    # None for the user who runs the soak.
    user: str | None
    is_root: bool
    upager: list[str]
    # Each missing feature, with what `upager doctor` says of it.
    lacks: dict[str, str]


class Stage:
    """It holds copies, since the checkout may lie where an ordinary user cannot read."""

    def __init__(self, directory: Path) -> None:
        self.directory = directory
        self.upager = str(directory / "upager")
        self.install()
        users = [None, ORDINARY_USER] if os.geteuid() == 0 else [None]
        self.accounts = [self.account(user) for user in users]
        self.flags = {command: self.flags_of(command) for command in ("run", "size", "daemon")}
        self.policies = self.list_policies()

    def install(self) -> None:
        target = CHECKOUT / os.environ.get("CARGO_TARGET_DIR", "target")
        upager = os.environ.get("UPAGER")
        if not upager:
            subprocess.run(["cargo", "build", "--release", "--quiet"], cwd=CHECKOUT, check=True)
            upager = str(target / "release/upager")
        programs = Path(os.environ.get("UPAGER_TEST_PROGRAMS", target / "tmp/programs"))
        if "UPAGER_TEST_PROGRAMS" not in os.environ:
            subprocess.run([CHECKOUT / "tests/programs/build", programs, *MODELS], check=True)
        shutil.copy(shutil.which(upager) or upager, self.upager)
        for source in [*(programs / name for name in MODELS), *(CHECKOUT / "examples" / name for name in EXEC_POLICIES)]:
            shutil.copy(source, self.directory)
        for path in [self.directory, *self.directory.iterdir()]:
            path.chmod(0o755)

    def account(self, user: str | None) -> Account:
        upager = as_user(user, [self.upager])
        report = output_of([*upager, "doctor"], self.directory)
        lacks = dict(re.findall(rf"^ +missing +({'|'.join(FEATURES)}) +(.*)$", report, re.MULTILINE))
        return Account(user, user is None and os.geteuid() == 0, upager, lacks)

    def flags_of(self, command: str) -> list[Flag]:
        text = output_of([self.upager, command, "--help"], self.directory)
        found = re.findall(r"^  (?:(-\w), |    )(--[\w-]+)( <)?", text, re.MULTILINE)
        return [Flag(name, short, bool(value)) for short, name, value in found]

    def list_policies(self) -> list[Policy]:
        listing = json.loads(output_of([self.upager, "policies", "--json", "-"], self.directory))
        return [
            Policy(
                policy["name"],
                policy["needs"] == "the future",
                {it["key"]: it["values"].split("|") for it in policy["parameters"] if is_a_list(it["values"])},
            )
            for policy in listing["policies"]
        ]


def is_a_list(values: str) -> bool:
    """Whether `values` is like on|off, with no placeholder in capitals."""
    return re.fullmatch(r"[a-z0-9-]+(\|[a-z0-9-]+)+", values) is not None
