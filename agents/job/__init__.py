"""A training job: its folder, its checkpoints, its devices and its loop.

tests/agents/job runs jobs as real processes on CPU devices: killed at seeded moments, in pairs over loopback,
with Slurm's variables set by the test, and with damaged checkpoints. For CUDA and TPU the programs are only
lowered, in tests/agents/test_accelerators.py, and checked for float64, host transfers, reduced precision
outside the networks, and any collective but the all-reduce.
"""
