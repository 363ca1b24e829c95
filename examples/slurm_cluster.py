"""The truss on SLURM, through dask-jobqueue. Jobs that reach their wall time are replaced while the study runs."""

import sys

from dask_jobqueue import SLURMCluster
from distributed import Client

import otrare

if __name__ == "__main__":
    # On a real cluster, give its queue, and an address of this machine that its nodes can reach.
    host = sys.argv[1] if len(sys.argv) > 1 else "127.0.0.1"
    scheduler = {"host": host, "dashboard_address": None}
    # A worker leaves just before its wall time. The run that it has under way is made again, so allow for many runs.
    worker = ["--no-dashboard", "--lifetime", "27m", "--lifetime-stagger", "1m"]
    options = {"scheduler_options": scheduler, "worker_extra_args": worker}
    with SLURMCluster(cores=1, memory="1GB", walltime="00:30:00", **options) as cluster, Client(cluster) as client:
        cluster.adapt(minimum_jobs=2, maximum_jobs=2)  # unlike scale(), this replaces the jobs that end
        algo = otrare.Certification(otrare.usecases.Truss(0.14).event, 1e-4)
        algo.setJournal("truss.journal")
        algo.setExecutor(client)
        algo.run()
    print(algo.getResult())
