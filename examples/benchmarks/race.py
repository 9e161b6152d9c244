"""Races sdesmith against Diffrax, a Numba Euler loop, JiTCSDE and sdeint, on time to a given RMS error.

Each runs 4,096 paths on one core, with compiling left out. The tables go to standard output. The first has fixed steps
to t = 1. The second has adaptive steps against fixed ones and Diffrax: kepler, duffing_adaptive and van_der_pol.
Install the peers with: pip install ".[peers]"
"""

import argparse
import dataclasses
import json
import platform
import sys
import time
from importlib import metadata
from pathlib import Path

from peers import libraries, one_core
from peers.targets import CASES, TARGETS


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    models = [*TARGETS, *CASES]
    parser.add_argument("--models", nargs="+", choices=models, default=models, help="by default all")
    parser.add_argument("--no-peers", dest="peers", action="store_false", help="run sdesmith alone")
    parser.add_argument("--quick", action="store_true", help="rough figures: fewer paths and steps, no cold starts")
    parser.add_argument("--seed", type=int, default=1, help="for tuning; errors are measured with the next one")
    parser.add_argument("--json", type=Path, metavar="FILE", help="write every figure here")
    parser.add_argument("--plot", type=Path, metavar="FILE", help="draw error against time here (.png, .svg or .pdf)")
    arguments = parser.parse_args()

    # Found now, and not after minutes of racing.
    if not 0 <= arguments.seed < 2**63:
        parser.error("--seed: give a whole number from 0 to 2^63 - 1.")
    for path in filter(None, [arguments.json, arguments.plot]):
        if path.is_dir() or not path.parent.is_dir():
            parser.error(f"{path} cannot be written. Name a file in a folder that exists.")
    if arguments.plot and arguments.plot.suffix not in (".png", ".svg", ".pdf"):
        parser.error("--plot: name a .png, .svg or .pdf file.")
    if arguments.plot and not TARGETS.keys() & arguments.models:
        parser.error(f"--plot draws the race of fixed steps. Add one of {', '.join(TARGETS)} to --models.")
    if arguments.plot and not libraries.is_installed("matplotlib"):
        parser.error(f"--plot needs Matplotlib. Run: {libraries.INSTALL}")
    return arguments


def main() -> None:
    arguments, pinned, started = parse_arguments(), one_core.confine(), time.perf_counter()

    # These import NumPy, which has to come after the limit on threads.
    from peers import contest, tables
    from peers.adaptive import contest as adaptive_contest
    from peers.adaptive import tables as adaptive_tables
    from sdesmith.study.bench import cpu_name

    def report(text: str) -> None:
        print(f"[{time.perf_counter() - started:4.0f} s] {text}", file=sys.stderr, flush=True)

    for library, package in libraries.PACKAGES.items():
        if arguments.peers and not libraries.is_installed(package):
            report(f"{library} is not installed and is left out. Run: {libraries.INSTALL}")

    def report_stage(text: str) -> None:
        report(f"  {text}")

    results, outcomes, seed, peers = [], [], arguments.seed, arguments.peers
    for model in dict.fromkeys(arguments.models):
        report(model)
        if model in TARGETS:
            effort = contest.QUICK if arguments.quick else contest.FULL
            results.append(contest.race(model, TARGETS[model].tolerance, seed, effort, peers, report_stage))
        else:
            effort = adaptive_contest.QUICK if arguments.quick else adaptive_contest.FULL
            outcomes.append(adaptive_contest.race(CASES[model], seed, effort, peers, report_stage))
    report("done")

    packages = filter(libraries.is_installed, ["sdesmith", "numpy", "jax", *libraries.PACKAGES.values()])
    versions = {"python": platform.python_version()} | {package: metadata.version(package) for package in packages}
    if results:
        print(tables.markdown(results), end="\n\n")
    if outcomes:
        print(adaptive_tables.markdown(outcomes), end="\n\n")
    print(f"{cpu_name()}; {', '.join(f'{name} {version}' for name, version in versions.items())}.")
    if arguments.quick:
        print("\nThis was a quick run: the figures are rough, and tuning may have used cached steppers.")
    if not pinned:
        print("\nThis system cannot pin a process, so JAX may have used more than one core.")
    if arguments.json:
        settings = {"cpu": cpu_name(), "pinned": pinned, "quick": arguments.quick, "seed": arguments.seed}
        figures = {"models": list(map(dataclasses.asdict, results)), "cases": list(map(dataclasses.asdict, outcomes))}
        arguments.json.write_text(json.dumps(settings | {"versions": versions} | figures, indent=1) + "\n")
    if arguments.plot:
        from peers import plot

        plot.save(results, arguments.plot)


if __name__ == "__main__":
    main()
