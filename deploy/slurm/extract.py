"""Run `tiledforest extract` on workers that are Slurm jobs.

Arguments other than those below go to `tiledforest extract`. Settings of your site, such as the
queue, account and network interface, go in ~/.config/dask/jobqueue.yaml.
"""

import argparse
import os
import signal
import subprocess
import sys
import tempfile

import dask
from dask_jobqueue import SLURMCluster
from distributed import Security

NO_DASHBOARD = "127.0.0.1:0"  # Dask opens this port in any case, by default on every interface


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("--jobs", type=int, default=4, help="the most worker jobs at a time")
    parser.add_argument("--cores", type=int, default=4, help="workers in each job")
    parser.add_argument("--worker-memory", type=int, default=1536, help="MiB for each worker")
    parser.add_argument("--walltime", default="04:00:00", help="each worker job's time limit")
    parser.add_argument("--host", help="the address that the scheduler listens on")
    options, for_extract = parser.parse_known_args()

    # Whoever reaches a Dask scheduler or worker can run code there, so each asks for a certificate
    # that is made for this run. Workers read it from a folder in here that only this user can open.
    security = Security.temporary()
    keys = {"CA_FILE": security.tls_ca_file, "CLIENT__CERT": security.tls_client_cert}
    keys["CLIENT__KEY"] = security.tls_client_key
    env = os.environ | {f"DASK_DISTRIBUTED__COMM__TLS__{name}": pem for name, pem in keys.items()}
    dask.config.set({"distributed.scheduler.http.routes": []})

    with (
        tempfile.TemporaryDirectory(prefix=".tiledforest-", dir=".") as private,
        SLURMCluster(
            security=security,
            shared_temp_directory=os.path.abspath(private),
            job_name="tiledforest-worker",
            cores=options.cores,
            processes=options.cores,
            memory=f"{options.cores * options.worker_memory}MiB",
            walltime=options.walltime,
            job_script_prologue=["export OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1"],
            worker_extra_args=["--no-dashboard", "--dashboard-address", NO_DASHBOARD],
            scheduler_options={"dashboard": False, "dashboard_address": NO_DASHBOARD}
            | ({"host": options.host} if options.host else {}),
        ) as cluster,
    ):
        # A fixed size that adapts: a worker job that ends is replaced.
        cluster.adapt(minimum_jobs=options.jobs, maximum_jobs=options.jobs)
        command = ["tiledforest", "extract", *for_extract, "--scheduler", cluster.scheduler_address]
        extraction = subprocess.Popen([sys.executable, "-m", *command], env=env)
        # At the time limit, leave through the `with`, which cancels the worker jobs.
        signal.signal(signal.SIGTERM, lambda *_: extraction.terminate())
        return extraction.wait()


if __name__ == "__main__":
    sys.exit(main())
