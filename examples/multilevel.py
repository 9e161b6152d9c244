"""An Asian call to four decimals, by multilevel Monte Carlo. Its true price is 5.76309."""

import sdesmith

stock = sdesmith.SDE("S", "r*S", "sigma*S", params={"r": 0.05, "sigma": 0.2}, x0=100, track={"area": "integral(S)"})
price = sdesmith.estimate(stock, 1, "exp(-r*t)*max(area/t - K, 0)", params={"K": 100}, tol=2e-5, seed=1)
print(price.levels)
print(f"price: {price.value[0]:.5f}\nerror: {price.error[0]:.1e}")
