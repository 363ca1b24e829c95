"""The truss on SLURM, through dask-jobqueue. Jobs may start and end while the study runs."""

import sys

from dask_jobqueue import SLURMCluster
from distributed import Client

import otrare

if __name__ == "__main__":
    # On a real cluster, give its queue, and an address of this machine that its nodes can reach.
    host = sys.argv[1] if len(sys.argv) > 1 else "127.0.0.1"
    scheduler = {"host": host, "dashboard_address": None}
    options = {"scheduler_options": scheduler, "worker_extra_args": ["--no-dashboard"]}
    with SLURMCluster(cores=1, memory="1GB", walltime="00:30:00", **options) as cluster, Client(cluster) as client:
        cluster.scale(jobs=2)
        algo = otrare.Certification(otrare.usecases.Truss(0.14).event, 1e-4)
        algo.setJournal("truss.journal")
        algo.setExecutor(client)
        algo.run()
    print(algo.getResult())
