"""The drift-diffusion model of a choice: evidence gathers until it reaches one of two thresholds.

A decision takes only about four steps here, so most of what matters happens between them.
"""

import numpy as np

import sdesmith

SDE = sdesmith.SDE(
    "x",
    "strength",
    1,
    params={"strength": 1.5, "level": 0.5},
    x0=0,
    events={"right": {"when": "x >= level", "stop": True}, "wrong": {"when": "x <= -level", "stop": True}},
)
STRENGTHS = [0.5, 1.5, 3.0]


def main() -> None:
    stepper, level = sdesmith.compile(SDE), SDE.params["level"]
    print("strength  share right    exact  mean time    exact")
    for strength in STRENGTHS:
        # The end time only has to be late enough: the run is over once every path has stopped.
        solution = stepper.solve(1000, 0.05, paths=400_000, params={"strength": strength}, seed=1)
        share, time = solution.events["right"].count[:, -1].mean(), solution.stop_time.mean()
        lead = np.tanh(strength * level)
        print(f"{strength:8.1f}{share:13.4f}{(1 + lead) / 2:9.4f}{time:11.4f}{level * lead / strength:9.4f}")


if __name__ == "__main__":
    main()
