"""The `exec:` command of a class: it hands its two pipes to the process in which the class lives.

Usage: _bridge.py SOCKET NUMBER
"""

import os
import socket
import sys

if __name__ == "__main__":
    with socket.socket(socket.AF_UNIX) as host:
        host.connect(sys.argv[1])
        socket.send_fds(host, [sys.argv[2].encode()], [0, 1])
        os.close(0)
        os.close(1)
        # upager takes the end of this process for the end of the class's work.
        host.recv(1)
