"""How long a particle takes to cross a double well, for six strengths of noise in one call of `solve`."""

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
    # An array gives each path its own value, and sets the number of paths.
    solution = stepper.solve(END_TIME, dt=0.02, params={"sigma": np.repeat(SIGMAS, PATHS_EACH)}, seed=1)
    crossing_times = solution.stop_time.reshape(len(SIGMAS), PATHS_EACH)

    print("sigma  mean time  standard error")
    for sigma, times in zip(SIGMAS, crossing_times, strict=True):
        print(f"{sigma:5.2f}  {times.mean():9.2f}  {times.std(ddof=1) / np.sqrt(PATHS_EACH):14.2f}")


if __name__ == "__main__":
    main()
