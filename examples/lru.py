"""LRU as a policy in its own process: upager sim -k 3 -p 'exec:python3 lru.py' --refs '1 2 3 1 4'"""

import sys
from collections import OrderedDict

resident: OrderedDict[str, None] = OrderedDict()  # The least recently used page is first.

for line in sys.stdin:
    event, page, *_ = line.split()
    if event == "start":  # Here the number is that of the frames.
        print("references", flush=True)  # Or "faults", to hear of no hits.
    elif event == "hit":
        resident.move_to_end(page)
    elif event == "load":
        resident[page] = None
    elif event == "evict":
        victim, _none = resident.popitem(last=False)
        print(victim, flush=True)
    elif event == "remove":
        del resident[page]
