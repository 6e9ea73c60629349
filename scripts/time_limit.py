"""Usage: time_limit.py SECONDS COMMAND [ARGUMENT ...]. As GNU timeout, which macOS lacks."""

import subprocess
import sys


def main(seconds: str, *command: str) -> int:
    with subprocess.Popen(command) as job:
        try:
            return job.wait(float(seconds))
        except subprocess.TimeoutExpired:
            print(f"Stopped after {seconds} s: {' '.join(command)}", file=sys.stderr)
        job.terminate()  # which mpiexec passes on to its ranks
        try:
            job.wait(10)
        except subprocess.TimeoutExpired:
            job.kill()
    return 124


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
