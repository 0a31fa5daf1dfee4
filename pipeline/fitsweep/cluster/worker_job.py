"""What a worker job runs: a worker process for each core, until the job ends or the scheduler is gone."""

import argparse
import json
import sys
import time
from pathlib import Path

from fitsweep.execution.processes import WorkerProcesses


def main() -> str:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("address")
    parser.add_argument("--name", required=True)
    parser.add_argument("--cores", type=int, required=True)
    parser.add_argument("--interface")
    parser.add_argument("--credentials", type=Path)
    settings = vars(parser.parse_args())
    cores, credentials = settings.pop("cores"), settings.pop("credentials")
    try:
        settings["tls"] = credentials and json.loads(credentials.read_text())
    except OSError as error:
        return f"Cannot read {credentials}: {error.strerror}. The run is over, or this node does not share that folder."
    with WorkerProcesses(cores) as processes:
        processes.join_cluster(settings)
        while not processes.have_given_up:
            time.sleep(1)
    return f"No scheduler answers at {settings['address']}, so this job ends."


if __name__ == "__main__":
    sys.exit(main())
