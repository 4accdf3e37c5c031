"""Makes a node's sshd seem far away, and counts what is sent to it. The program runs in the node's network."""

import asyncio
import contextlib
import subprocess
import sys
import time

PORT = 2222
ROUND_TRIP = 0.040


class SlowLink:
    """While it is open, PORT on each of the node's loopback addresses leads to its sshd."""

    def __init__(self, node) -> None:
        command = ["nsenter", f"--target={node.pid}", "--net", sys.executable, "-I", __file__]
        self._process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
        self.bytes_sent()

    def bytes_sent(self) -> int:
        """Towards the node, so far."""
        print(file=self._process.stdin, flush=True)
        return int(self._process.stdout.readline())

    def close(self) -> None:
        self._process.communicate()


async def _carry(reader: asyncio.StreamReader, writer: asyncio.StreamWriter, count) -> None:
    under_way: asyncio.Queue[tuple[float, bytes]] = asyncio.Queue()

    async def deliver() -> None:
        with contextlib.closing(writer):
            while (item := await under_way.get())[1]:
                await asyncio.sleep(item[0] - time.monotonic())
                writer.write(item[1])

    delivery = asyncio.create_task(deliver())
    with contextlib.suppress(ConnectionError):
        while data := await reader.read(1 << 20):
            count(data)
            under_way.put_nowait((time.monotonic() + ROUND_TRIP / 2, data))
    under_way.put_nowait((0, b""))
    await delivery


async def _serve() -> None:
    sizes = []

    async def join(from_client: asyncio.StreamReader, to_client: asyncio.StreamWriter) -> None:
        from_sshd, to_sshd = await asyncio.open_connection("127.0.0.1", 22)
        await asyncio.gather(
            _carry(from_client, to_sshd, lambda data: sizes.append(len(data))), _carry(from_sshd, to_client, len)
        )

    await asyncio.start_server(join, "0.0.0.0", PORT)
    while await asyncio.to_thread(sys.stdin.readline):
        print(sum(sizes), flush=True)


if __name__ == "__main__":
    asyncio.run(_serve())
