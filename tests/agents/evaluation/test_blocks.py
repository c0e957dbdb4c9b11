import os
import socket
import subprocess
import sys

import numpy as np

from spmet_agents.evaluation.blocks import in_blocks

# Each process has two devices. It prints what it got back, and the cases that it ran itself.
JOB = """
import sys
import jax
import numpy as np
from spmet_agents.evaluation.blocks import BlockProgram, in_blocks, on_every_device
from spmet_agents.job import cluster

cluster.join(sys.argv[1], 2, int(sys.argv[2]), 60)
program, own = BlockProgram(lambda scale, x: (scale[1] * x, x > 4), (None, 0)), set()

def run(block):
    own.update(block.tolist())
    return program(on_every_device(np.array([0.0, 3.0])), block)

cases = np.arange(11.0)[::-1]
tripled, large = in_blocks(run, cases, cases, together=True, size=4)
print("result", (tripled == 3 * cases).all(), (large == (cases > 4)).all(), sorted(map(int, own)))
"""


def test_cases_of_like_length_share_a_block_and_come_back_in_their_own_order():
    lengths, blocks = np.array([5.0, 1.0, 4.0, 2.0, 3.0]), []
    results = in_blocks(lambda block: blocks.append(block.tolist()) or -block, lengths, lengths, size=2)
    assert blocks == [[1, 2], [3, 4], [5, 5]]
    np.testing.assert_array_equal(results, -lengths)


def test_two_processes_share_the_blocks_and_both_get_every_result():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "2", "JAX_PLATFORMS": "cpu"}
    jobs = [
        subprocess.Popen(
            [sys.executable, "-c", JOB, address, index], env=environment, stdout=subprocess.PIPE, text=True
        )
        for index in "01"
    ]
    try:
        first, second = (job.communicate(timeout=120)[0].partition("result ")[2].strip() for job in jobs)
    finally:
        for job in jobs:
            job.kill()
    assert first == "True True [0, 1, 2, 3, 8, 9, 10]"
    assert second == "True True [4, 5, 6, 7, 10]"
