"""A Ray head and worker nodes on this machine, as separate processes on loopback.

    export RAY_AUTH_TOKEN=$(openssl rand -hex 32)
    python cluster/local_cluster.py --nodes 2

It prints its addresses as JSON and runs until it is interrupted. Clients need the same token.
"""

import argparse
import json
import os
import signal
import socket
import sys
import threading
from contextlib import suppress
from pathlib import Path

from jaxpv.fleet.loopback import on_loopback


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--nodes", type=int, default=2, help="worker nodes")
    parser.add_argument("--cpus", type=int, default=1, help="cores of each")
    parser.add_argument("--gpus", type=int, default=0, help="GPUs that each declares")
    parser.add_argument("--port", type=int, default=8265, help="of the Jobs API; 0 for any")
    given = parser.parse_args()
    if not os.environ.get("RAY_AUTH_TOKEN"):
        sys.exit("Set RAY_AUTH_TOKEN first, here and wherever you submit from.")
    with socket.create_server(("127.0.0.1", given.port)) as probe:
        port = probe.getsockname()[1]
    # Submitted jobs start with the `python` that has jaxpv.
    os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    with on_loopback(), suppress(KeyboardInterrupt):
        from ray.cluster_utils import Cluster

        cluster = Cluster()
        # A head's agent starts the jobs. Any other Ray on this machine may have its usual port.
        small = {
            "object_store_memory": 2**28,
            "node_ip_address": "127.0.0.1",
            "dashboard_agent_listen_port": 0,
        }
        try:
            cluster.add_node(num_cpus=0, include_dashboard=True, dashboard_port=port, **small)
            nodes = [
                cluster.add_node(num_cpus=given.cpus, num_gpus=given.gpus, **small)
                for _ in range(given.nodes)
            ]
            signal.signal(signal.SIGTERM, signal.default_int_handler)
            raylets = [node.all_processes["raylet"][0].process.pid for node in nodes]
            addresses = {"ray": cluster.address, "jobs": f"http://127.0.0.1:{port}"}
            print(json.dumps({**addresses, "node_pids": raylets}), flush=True)
            threading.Event().wait()
        finally:
            for node in cluster.list_all_nodes()[::-1]:
                node.kill_all_processes(check_alive=False, allow_graceful=True, wait=True)


if __name__ == "__main__":
    main()
