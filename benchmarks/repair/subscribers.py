"""A stream for every node, in a process of its own, that acknowledges each table at once."""

import asyncio
import contextlib
import gc
import multiprocessing
from collections.abc import Callable, Iterator
from multiprocessing.connection import Connection

import grpc

from jrcas.v1.mesh_service_pb2 import AcknowledgeRequest, SubscribeRequest
from jrcas.v1.mesh_service_pb2_grpc import MeshServiceStub

_NODES_PER_CONNECTION = 50
_OPTIONS = [("grpc.use_local_subchannel_pool", 1), ("grpc.enable_http_proxy", 0)]
_WAVE_PAUSE_SECONDS = 0.05  # gRPC's server cancels calls once a thousand wait to be taken up


@contextlib.contextmanager
def subscribed(address: str, nodes: list[str]) -> Iterator[Callable[[], list[tuple[str, int]]]]:
    """Gives a function for the node and plan version of each table since it was last called."""
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    process = context.Process(target=_run, args=(address, nodes, theirs), daemon=True)
    process.start()
    theirs.close()

    def received() -> list[tuple[str, int]]:
        ours.send(None)
        return list(ours.recv())

    try:
        received()
        yield received
    finally:
        process.kill()
        process.join()


def _run(address: str, nodes: list[str], pipe: Connection) -> None:
    asyncio.run(_subscribe(address, nodes, pipe))


async def _subscribe(address: str, nodes: list[str], pipe: Connection) -> None:
    tables: list[tuple[str, int]] = []
    acknowledging = asyncio.Semaphore(4 * _NODES_PER_CONNECTION)

    async def follow(channel: grpc.aio.Channel, node: str) -> None:
        stub = MeshServiceStub(channel)
        async for table in stub.Subscribe(SubscribeRequest(node=node)):
            tables.append((node, table.plan_version))
            async with acknowledging:
                await stub.Acknowledge(
                    AcknowledgeRequest(node=node, version=table.version, epoch=table.epoch)
                )

    def answer() -> None:
        pipe.recv()
        pipe.send(tables)
        tables.clear()

    async with asyncio.TaskGroup() as streams:
        for first in range(0, len(nodes), _NODES_PER_CONNECTION):
            channel = grpc.aio.insecure_channel(address, _OPTIONS)
            for node in nodes[first : first + _NODES_PER_CONNECTION]:
                streams.create_task(follow(channel, node))
            await asyncio.sleep(_WAVE_PAUSE_SECONDS)
        gc.freeze()  # scanning all streams' objects is a pause that no router would have
        asyncio.get_running_loop().add_reader(pipe.fileno(), answer)
