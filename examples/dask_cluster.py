"""The truss on a Dask cluster."""

from distributed import Client, LocalCluster

import otrare

if __name__ == "__main__":
    cluster = LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)
    with cluster, Client(cluster) as client:
        algo = otrare.MetaImportanceSampling(otrare.usecases.Truss(0.14).event)
        algo.setExecutor(client)
        algo.setBlockSize(4)  # with a block size, the result is the same on any cluster
        algo.run()
    print(algo.getResult())
