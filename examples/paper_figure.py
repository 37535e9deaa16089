"""From a new policy to a figure: python3 paper_figure.py figure.pdf 'sort big.txt' 'python3 job.py'

It needs the packages upager, pandas and matplotlib.
"""

import sys
from collections import OrderedDict

import pandas
import upager
from matplotlib import pyplot


class CountingClock(upager.Policy):
    """A clock in which a page earns a turn whenever it is found used, and keeps up to three."""

    needs = "bits"

    def __init__(self, frames: int) -> None:
        self.turns: OrderedDict[int, int] = OrderedDict()  # The page under the hand is first.
        self.used: set[int] = set()

    def load(self, page: int, is_write: bool) -> None:
        self.turns[page] = 0
        self.used.add(page)

    def hit(self, page: int, is_write: bool) -> None:
        self.used.add(page)

    def evict(self, wanted: int) -> int:
        while True:
            page, turns = self.turns.popitem(last=False)
            if page in self.used:
                self.used.remove(page)
                self.clear(page)
                self.turns[page] = min(turns + 1, 3)
            elif turns > 1:
                self.turns[page] = turns - 1
            else:
                return page

    def remove(self, page: int) -> None:
        del self.turns[page]
        self.used.discard(page)


figure, *programs = sys.argv[1:]
policies = ["clock", "adaptive", CountingClock]
runs = pandas.DataFrame(upager.compare(*programs, memory=["25%", "50%", "75%"], policy=policies))

_, axes = pyplot.subplots(1, len(programs), figsize=(3.3 * len(programs), 2.6), squeeze=False)
for axis, (program, rows) in zip(axes[0], runs.groupby("name", sort=False)):
    refaults = rows.pivot(index="share", columns="policy", values="refaults")
    refaults.plot(ax=axis, title=str(program), style=["o-", "s--", "^:"])
    axis.set(xlabel="memory, as a share of its pages", ylabel="refaults", ylim=0)
pyplot.savefig(figure, bbox_inches="tight")
