#!/usr/bin/env python3
"""Run `rescore train` on workers from a batch queue, and resume it when one of them is lost.

Example:
  train.py --queue-system slurm --workers 16 --memory 8GB -- \\
      corpus.txt.gz -o model.rlm --method hpylm --parts 64
"""

import argparse
import subprocess
import sys
from importlib import import_module

SYSTEMS = {
    "slurm": "SLURMCluster",
    "pbs": "PBSCluster",
    "sge": "SGECluster",
    "lsf": "LSFCluster",
    "htcondor": "HTCondorCluster",
    "local": "LocalCluster",
}
RESCORE = [sys.executable, "-m", "rescore"]


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--queue-system", choices=SYSTEMS, required=True)
    parser.add_argument("--workers", type=int, default=8, help="jobs to submit")
    parser.add_argument("--cores", type=int, default=1, help="for each worker")
    parser.add_argument("--memory", default="8GB", help="for each worker")
    parser.add_argument("--interface", help="the network to use, such as ib0")
    parser.add_argument("--attempts", type=int, default=3, help="runs before giving up")
    parser.add_argument("train", nargs="+", help="after --, the arguments of rescore train")
    return parser.parse_args()


def main() -> int:
    arguments = parse_arguments()
    system = arguments.queue_system
    queue = getattr(import_module(f"dask_jobqueue.{system}"), SYSTEMS[system])
    scheduler_options = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    worker_flags = ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    if system == "local":
        scheduler_options["host"] = "127.0.0.1"
        worker_flags += ["--host", "127.0.0.1"]
    status = 1
    for attempt in range(arguments.attempts):
        with queue(
            cores=arguments.cores,
            processes=1,
            memory=arguments.memory,
            interface=arguments.interface,
            scheduler_options=scheduler_options,
            worker_extra_args=worker_flags,
        ) as cluster:
            cluster.scale(jobs=arguments.workers)
            # Training takes the workers that are there when it starts.
            cluster.wait_for_workers(arguments.workers)
            workers = set(cluster.scheduler.workers)
            flags = ["--scheduler", cluster.scheduler_address, *(["--resume"] if attempt else [])]
            status = subprocess.call([*RESCORE, "train", *arguments.train, *flags])
            if status == 0 or workers <= set(cluster.scheduler.workers):
                break
    return status


if __name__ == "__main__":
    sys.exit(main())
