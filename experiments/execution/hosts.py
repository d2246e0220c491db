"""Several hosts on one study, through `jax.distributed`."""

import os
import re
from collections.abc import Sequence
from typing import TypeVar

import jax

T = TypeVar("T")
_LOOPBACK = ("127.0.0.1", "localhost", "[::1]")


def connect(coordinator: str | None, processes: int | None, process_id: int | None) -> bool:
    """Join the hosts that the flags or `srun` give, if any. True for the first or only host."""
    flags = (coordinator, processes, process_id)
    under_slurm = "SLURM_STEP_NODELIST" in os.environ and os.environ.get("SLURM_NTASKS", "1") != "1"
    if flags == (None, None, None) and not under_slurm:
        return True
    if None in flags and not under_slurm:
        raise ValueError("give --coordinator, --num-processes and --process-id together")
    if processes is not None and process_id is not None and not 0 <= process_id < processes:
        raise ValueError(f"--process-id must be from 0 to {processes - 1}; got {process_id}")
    host, _, port = (coordinator or "host:1").rpartition(":")
    if not (host and port.isdecimal() and 0 < int(port) < 65536):
        raise ValueError(f"--coordinator must be HOST:PORT; got {coordinator!r}")
    # Hosts exchange whole cells through the folder, so they need no sockets for collectives.
    jax.config.update("jax_cpu_collectives_implementation", None)
    # JAX would hold SIGTERM back for a common checkpoint, which a study does not need.
    if "jax_enable_preemption_service" in jax.config.values:
        jax.config.update("jax_enable_preemption_service", False)
    jax.distributed.initialize(
        coordinator,
        processes,
        process_id,
        cluster_detection_method="slurm" if under_slurm else "deactivate",
        local_device_ids=_own_gpus() if under_slurm else None,
        coordinator_bind_address=coordinator if host in _LOOPBACK else None,
    )
    return jax.process_index() == 0


def _own_gpus() -> list[int] | None:
    """This task's share of the GPUs that Slurm shows it. Left to itself, JAX would take one."""
    shown = os.environ.get("CUDA_VISIBLE_DEVICES") or os.environ.get("ROCR_VISIBLE_DEVICES")
    if not shown or "JAX_LOCAL_DEVICE_IDS" in os.environ:
        return None
    # Such as "2(x3),1": two tasks on each of three nodes, and then one.
    layout = re.findall(r"(\d+)(?:\(x(\d+)\))?", os.environ.get("SLURM_STEP_TASKS_PER_NODE", ""))
    tasks = [int(count) for count, nodes in layout for _ in range(int(nodes or 1))]
    node, gpus = int(os.environ.get("SLURM_NODEID", 0)), len(shown.split(","))
    sharing = tasks[node] if node < len(tasks) else 1
    # With --gpus-per-task, each task is shown only its own.
    if gpus < int(os.environ.get("SLURM_GPUS_ON_NODE", gpus)) or gpus < sharing:
        return list(range(gpus))
    return list(range(int(os.environ.get("SLURM_LOCALID", 0)), gpus, sharing))


def in_turn(work: Sequence[T], index: int, count: int) -> tuple[list[T], list[T]]:
    """A host's own share of `work`, and the others' shares in the order in which to help.

    Help starts from the end that the owners reach last, so a slow or dead host delays nobody
    and little is done twice.
    """
    helped = [work[(index + step) % count :: count][::-1] for step in range(1, count)]
    return list(work[index::count]), [item for share in helped for item in share]
