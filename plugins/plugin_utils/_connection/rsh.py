"""rsync's remote shell. It hands its arguments and streams to the task's worker, which has the way into the sandbox."""

import json
import os
import socket
import sys

if __name__ == "__main__":
    os.chdir(sys.argv[1])
    with socket.socket(socket.AF_UNIX) as worker:
        worker.connect("socket")
        socket.send_fds(worker, [b" "], [0, 1, 2])
        os.close(0)
        os.close(1)
        worker.sendall(json.dumps(sys.argv[2:]).encode())
        worker.shutdown(socket.SHUT_WR)
        sys.exit(int(worker.recv(8) or 255))
