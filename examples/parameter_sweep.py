"""How long a particle takes to cross a double well, for six strengths of noise in one call of `statistics`."""

import numpy as np

import sdesmith

SDE = sdesmith.SDE(
    "x", "x - x^3", "sigma", params={"sigma": 0.7}, x0=-1, events={"across": {"when": "x >= 1", "stop": True}}
)
SIGMAS = np.linspace(0.5, 1.0, 6)
PATHS_EACH = 20_000
END_TIME = 1000.0  # long enough for every path to cross: one that does not has a `stop_time` of inf


def main() -> None:
    stepper = sdesmith.compile(SDE)
    found = stepper.statistics(END_TIME, dt=0.02, paths=PATHS_EACH, of="stop_time", sweep={"sigma": SIGMAS}, seed=1)

    print("sigma  mean time  standard error")
    for sigma, mean, error in zip(SIGMAS, found.mean[:, -1, 0], found.stderr[:, -1, 0], strict=True):
        print(f"{sigma:5.2f}  {mean:9.2f}  {error:14.2f}")


if __name__ == "__main__":
    main()
