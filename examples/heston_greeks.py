"""A call under Heston's model, and its derivatives by the start and by every parameter, in one run."""

from pathlib import Path

import sdesmith

heston = sdesmith.load(Path(__file__).parent / "models" / "heston.toml")
stepper = sdesmith.compile(heston, wrt=["S", "v", "r", "kappa", "theta", "xi", "rho"])
call = stepper.statistics(1, 1 / 32, paths=2_000_000, of="exp(-r*t)*max(S - K, 0)", params={"K": 100}, seed=1)

print(f"price: {call.mean[-1, 0]:.4f} ± {call.stderr[-1, 0]:.4f}")
for name in stepper.wrt:
    print(f"by {name}: {call.gradient[name][-1, 0]:.4f} ± {call.gradient_stderr[name][-1, 0]:.4f}")
