"""Every speed and memory workload beside its peer, as a Markdown table.

Usage: python tests/benchmarks/bench_speed.py [WORKLOAD ...]
"""

import subprocess
import sys
import warnings

import against_peers
import at_scale

WORKLOADS = {
    workload.__name__: workload
    for workload in (
        against_peers.reindeer,
        against_peers.lotka_volterra,
        against_peers.bacteria,
        against_peers.whole_process,
        against_peers.imports,
        against_peers.chain,
        at_scale.tenfold,
        at_scale.leaks,
        at_scale.two_cores,
    )
}


def run(name):
    warnings.simplefilter("ignore")
    try:
        for *cells, met in WORKLOADS[name]():
            print("|", " | ".join([*cells, "yes" if met else "no"]), "|", flush=True)
    except (ImportError, FileNotFoundError) as error:
        print(f"| {name} | skipped: {error} | | | | |")


def main(names):
    if unknown := set(names) - set(WORKLOADS):
        raise SystemExit(f"No workload {unknown.pop()}. Choose from: {', '.join(WORKLOADS)}")
    print("| Workload | symdyn | Against | Ratio | Target | Met |\n|---|---|---|---|---|---|")
    sys.stdout.flush()
    for name in names or WORKLOADS:  # each in a process of its own, free of the others' heaps
        script = f"import bench_speed; bench_speed.run({name!r})"
        subprocess.run([sys.executable, "-c", script], cwd=against_peers.HERE, check=True)


if __name__ == "__main__":
    main(sys.argv[1:])
