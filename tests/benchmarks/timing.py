import os
import statistics
import subprocess
import sys
import time

# A child's peak memory counts its parent's at the fork, so a small parent stands between.
_WEIGH = """
import resource, subprocess, sys
resource.setrlimit(resource.RLIMIT_AS, (1 << 30, 1 << 30))
code = subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL).returncode
print(code, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def side_by_side(rounds, **contestants):
    """Each one's median seconds, taking turns so that all meet the same load."""
    seconds = {name: [] for name in contestants}
    for _ in range(rounds):
        for name, work in contestants.items():
            began = time.perf_counter()
            work()
            seconds[name].append(time.perf_counter() - began)
    return {name: statistics.median(each) for name, each in seconds.items()}


def quietly(*arguments):
    subprocess.run([str(each) for each in arguments], check=True, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)


def weighed(*arguments):
    """Seconds, peak MB and the last error line, if it failed, of a command held to 1 GiB of address space."""
    began = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-c", _WEIGH, *map(str, arguments)], capture_output=True, text=True, env=os.environ
    )
    code, peak_kib = map(int, done.stdout.split())
    return time.perf_counter() - began, peak_kib * 1024 / 1e6, done.stderr.splitlines()[-1] if code else None
