"""The package against the real command, which UPAGER names. Its directory has upager-walk too."""

import os
import subprocess
import sys
from collections import OrderedDict
from pathlib import Path

import numpy
import pandas
import pytest
import upager

A = [7, 0, 1, 2, 0, 3, 0, 4, 2, 3, 0, 3, 2, 1, 2, 0, 1, 7, 0, 1]
BUILT = Path(os.environ["UPAGER"]).resolve().parent
WALK = [BUILT / "upager-walk", " ".join(map(str, A))]
pytestmark = pytest.mark.timeout(120)


class Lru(upager.Policy):
    def __init__(self, frames):
        self.pages = OrderedDict()

    def load(self, page, is_write):
        self.pages[page] = True

    def hit(self, page, is_write):
        self.pages.move_to_end(page)

    def evict(self, wanted):
        return self.pages.popitem(last=False)[0]

    def remove(self, page):
        del self.pages[page]


class Clock(Lru):
    needs = "bits"

    def hit(self, page, is_write):
        self.pages[page] = True

    def evict(self, wanted):
        while (first := self.pages.popitem(last=False))[1]:
            self.pages[first[0]] = False
            self.clear(first[0])
        return first[0]


class NextTwo(upager.Prefetcher):
    def fault(self, page, is_write):
        return range(page + 1, page + 3)


@pytest.mark.parametrize("references", [A, numpy.array(A), iter(A)])
def test_a_sweep_comes_out_as_a_table_in_the_order_asked_for(references):
    rows = upager.sim(references, frames=[3, 4], policy=[Lru, "fifo", Clock, "clock"])
    table = pandas.DataFrame(rows).pivot(index="frames", columns="policy", values="faults")
    assert table.loc[3].to_dict() == {"Lru": 12, "fifo": 15, "Clock": 14, "clock": 14}
    assert [row["policy"] for row in rows[::2]] == ["Lru", "fifo", "Clock", "clock"]


def test_a_class_prefetches_as_the_built_in_one_does(tmp_path):
    (trace := tmp_path / "a trace.txt").write_text("\n".join(map(str, [*range(40)] * 3)))
    own, built_in = upager.sim(trace, frames=8, policy="lru", prefetch=[NextTwo, "next:n=2"])
    assert own["prefetch"] == "NextTwo"
    assert own["pages_used"] == built_in["pages_used"] > 0
    assert own["faults"] == built_in["faults"]


def test_a_class_runs_live():
    (row,) = upager.run(WALK, frames=3, policy=Clock)
    assert (row["policy"], row["faults"], row["exit_code"]) == ("Clock", 14, 0)


def test_compare_has_a_row_for_each_run_of_each_program():
    other = [WALK[0], "1 2 3 4 1 2 5 1 2 3 4 5"]
    rows = upager.compare(WALK, other, frames=3, policy=["fifo", Lru], repeat=2)
    assert [(row["faults"], row["round"]) for row in rows[1::2]] == [(15, 2), (12, 2), (9, 2), (10, 2)]
    assert rows[0]["share"] == 0.5


def test_curve_and_size_give_rows():
    assert {row["frames"]: row["faults"] for row in upager.curve(A, policy="lru")}[3] == 12
    (row,) = upager.size([sys.executable, "-c", "data = b'x' * (64 << 20); import time; time.sleep(0.2)"])
    assert row["limit"] > 64 << 20


def test_the_program_gets_its_files_and_its_status_is_a_result(tmp_path):
    (tmp_path / "in").write_text("b\na\n")
    (row,) = upager.run("sh -c 'sort; exit 3'", memory="1M", stdin=tmp_path / "in", stdout=tmp_path / "out")
    assert (row["exit_code"], (tmp_path / "out").read_text()) == (3, "a\nb\n")


def test_failures_name_their_cause():
    class Broken(Lru):
        def evict(self, wanted):
            raise KeyError("my own bug")

    class Absent(Lru):
        def evict(self, wanted):
            return 99

    with pytest.raises(KeyError, match="my own bug"):
        upager.sim(A, frames=3, policy=Broken)
    with pytest.raises(upager.Error, match=r"`Absent` .* page 99, which is not resident"):
        upager.run(WALK, frames=3, policy=Absent)
    with pytest.raises(upager.Error, match="unknown policy"):
        upager.sim(A, frames=3, policy="lur")
    with pytest.raises(TypeError, match="no instance"):
        upager.sim(A, frames=3, policy=Lru(3))


def test_the_example_draws_its_figure(tmp_path):
    example = Path(__file__).parents[2] / "examples/paper_figure.py"
    programs = [f"{BUILT}/upager-workloads {name} --count 50000" for name in ("mergesort", "quicksort")]
    subprocess.run([sys.executable, example, tmp_path / "figure.svg", *programs], check=True)
    assert "CountingClock" in (tmp_path / "figure.svg").read_text()
