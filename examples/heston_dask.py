"""The price of a call option in Heston's model, with its standard error, on a Dask cluster.

`statistics` keeps no paths, so memory does not grow with their number. Any other client gives the same bits.
"""

import argparse
from pathlib import Path

from distributed import Client, LocalCluster

import sdesmith

MODEL = Path(__file__).parent / "models" / "heston.toml"
DISCOUNTED_PAYOFF = "exp(-r*t) * Max(S - 100, 0)"
EXACT_PRICE = 7.2743


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--paths", type=int, default=1_000_000)
    parser.add_argument("--workers", type=int, default=2)
    args = parser.parse_args()

    # The variance keeps touching zero, where a higher order gains little.
    stepper = sdesmith.compile(sdesmith.load(MODEL), order=1.0)
    with (
        LocalCluster(n_workers=args.workers, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster,
        Client(cluster) as client,
    ):
        payoff = stepper.statistics(1.0, dt=1 / 128, paths=args.paths, of=[DISCOUNTED_PAYOFF], seed=1, executor=client)

    print(f"price: {payoff.mean[-1, 0]:.4f}")
    print(f"standard error: {payoff.stderr[-1, 0]:.4f}")
    print(f"exact price: {EXACT_PRICE}")


if __name__ == "__main__":  # the workers import this file, and must not start clusters of their own
    main()
