"""CLOCK on reference bits, fast enough to run live: upager run -m 64M -p 'exec:python3 clock.py' -- …"""

import sys
from collections import OrderedDict

bits: OrderedDict[str, bool] = OrderedDict()  # The page under the hand is first.

for line in sys.stdin:
    event, page, *_ = line.split()
    if event == "start":
        print("bits", flush=True)
    elif event in ("hit", "load"):
        bits[page] = True
    elif event == "evict":
        answer = ""
        while (first := bits.popitem(last=False))[1]:
            bits[first[0]] = False
            answer += f"clear {first[0]}\n"
        print(answer + first[0], flush=True)
    elif event == "remove":
        del bits[page]
