"""A digital controller holds a pendulum upright in gusts of wind.

Each period it reads the state and sets the torque, which then holds until the next period. The torque is
a parameter, so changing it compiles nothing, and each of the 1,000 pendulums gets its own.
"""

import numpy as np
from numpy.typing import NDArray

import sdesmith

PENDULUM = sdesmith.SDE(
    state=["angle", "speed"],
    drift=["speed", "gravity*sin(angle) - friction*speed + torque"],
    diffusion=[[0], ["gusts*cos(angle)"]],
    params={"gravity": 9.81, "friction": 0.1, "gusts": 0.5, "torque": 0.0},
    x0=[0.3, 0.0],
    stop="Abs(angle) >= pi/2",
)
PERIOD = 0.05
PERIODS = 200
GAINS = np.array([25.0, 6.0])  # on the angle and the speed
TORQUE_LIMIT = 6.0


def balance(stepper: sdesmith.Stepper, gains: NDArray[np.float64]) -> sdesmith.Run:
    run = stepper.start(paths=1000, seed=1)
    for period in range(1, PERIODS + 1):
        torque = np.clip(-run.x @ gains, -TORQUE_LIMIT, TORQUE_LIMIT)
        run.advance(period * PERIOD, dt=PERIOD / 5, params={"torque": torque})
    return run


def main() -> None:
    stepper = sdesmith.compile(PENDULUM)
    free, controlled = balance(stepper, gains=np.zeros(2)), balance(stepper, GAINS)
    print(f"fallen without control: {np.isfinite(free.stop_time).sum()}")
    print(f"fallen with control: {np.isfinite(controlled.stop_time).sum()}")
    print(f"RMS angle with control, in radians: {np.sqrt(np.mean(controlled.x[:, 0] ** 2)):.4f}")


if __name__ == "__main__":
    main()
