import pytest
from support.server import Client, wait_until

import tuneloop


@pytest.fixture
def server(chip):
    with tuneloop.serve(platform=chip, port=0) as running:
        yield running
        queue = running.workspace.queue
        for job in queue.list_active():
            job.stop()
        wait_until(lambda: not queue.list_active())


@pytest.fixture
def owner(server):
    return Client(server, server.tokens.control)
