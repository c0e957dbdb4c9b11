"""What `srun`'s variables say of this process: whether it has peers, and which GPUs are its own.

A task that Slurm has bound to GPUs, or that is alone on its node, uses all that it sees. Tasks that see the
same GPUs share them evenly. The layouts and scripts/train.slurm have been tried only under Slurm 22.05 on one
machine, with dummy GPUs and no cgroups.
"""

import os
import re

_STEP = ("SLURM_JOB_ID", "SLURM_STEP_NODELIST", "SLURM_NTASKS", "SLURM_PROCID", "SLURM_LOCALID")
_VISIBLE = ("CUDA_VISIBLE_DEVICES", "ROCR_VISIBLE_DEVICES")


def is_one_of_several() -> bool:
    """Whether `srun` started this process as one of several. A batch script or a shell is only one."""
    tasks = _number("SLURM_STEP_NUM_TASKS") or _number("SLURM_NTASKS")
    return all(name in os.environ for name in _STEP) and tasks > 1


def own_gpus() -> list[int] | None:
    """This task's `local_device_ids` for JAX: empty for all that it sees, or None to leave the choice to JAX.

    JAX gives a node's n-th task the n-th GPU, which is right only if each sees one GPU for every task.
    """
    if os.environ.get("JAX_LOCAL_DEVICE_IDS"):
        return None
    seen, tasks = len(visible_gpus()), _tasks_on_node()
    if tasks == 1 or _is_bound(seen):
        return []
    if not (seen and tasks):
        return None
    # Tasks that outnumber the GPUs still get one, so that they can start and say what is wrong.
    each = max(seen // tasks, 1)
    first = _number("SLURM_LOCALID") * each % seen
    return list(range(first, first + each))


def shortage() -> str | None:
    """What to tell the user if this node's tasks cannot each have a GPU."""
    gpus, tasks = _number("SLURM_GPUS_ON_NODE"), _tasks_on_node()
    if not 0 < gpus < tasks or os.environ.get("JAX_LOCAL_DEVICE_IDS"):
        return None
    return f"Slurm started {tasks} tasks on a node with {gpus} GPU(s). Ask for one task a GPU, or one a node."


def visible_gpus() -> list[str]:
    """The names of the GPUs that this process may see, in the order of JAX's numbers. Empty if unknown."""
    listed = next((os.environ[name] for name in _VISIBLE if os.environ.get(name)), "")
    return [] if listed in ("", "-1", "NoDevFiles") else listed.split(",")


def _is_bound(seen: int) -> bool:
    """Whether Slurm shows this task only its own GPUs. Their numbers cannot tell: a cgroup renumbers them."""
    if seen == 1:
        return True
    per_task = sum(map(int, re.findall(r"(?:^|[:,])(\d+)(?=,|$)", os.environ.get("SLURM_GPUS_PER_TASK", ""))))
    return 0 < seen < _number("SLURM_GPUS_ON_NODE") or 0 < seen == per_task


def _tasks_on_node() -> int:
    """The number of tasks on this node, or 0 if unknown. Slurm writes 4, 4, 4 and 2 as `4(x3),2`."""
    runs = re.findall(r"(\d+)(?:\(x(\d+)\))?", os.environ.get("SLURM_STEP_TASKS_PER_NODE", ""))
    counts = [int(tasks) for tasks, nodes in runs for _ in range(int(nodes or 1))]
    node = _number("SLURM_NODEID")
    return counts[node] if node < len(counts) else 0


def _number(name: str) -> int:
    text = os.environ.get(name, "")
    return int(text) if text.isdecimal() else 0
