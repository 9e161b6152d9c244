"""A stiff reaction network, E + S ⇌ C → E + P, as a chemical Langevin equation, checked against its master equation.

Binding relaxes 7,000 times as fast as the product forms, and an explicit step has to be shorter still. Both implicit
schemes step over it. "trapezoid" is the one to use here: the spread of the complex comes from the fast reactions, and
"implicit" would damp it. The trapezoid rule would ring after a fast transient, but the model starts in balance.
"""

import numpy as np

import sdesmith

SDE = sdesmith.SDE(
    state=["E", "S", "C", "P"],  # counts of the enzyme, its substrate, their complex and the product
    drift=["release + make - bind", "release - bind", "bind - release - make", "make"],
    diffusion=[
        ["-sqrt(bind)", "sqrt(release)", "sqrt(make)"],
        ["-sqrt(bind)", "sqrt(release)", 0],
        ["sqrt(bind)", "-sqrt(release)", "-sqrt(make)"],
        [0, 0, "sqrt(make)"],
    ],
    define={"bind": "k_on*E*S", "release": "k_off*C", "make": "k_cat*C"},
    params={"k_on": 0.25, "k_off": 3000, "k_cat": 1},
    bounds={name: [0, np.inf] for name in "ESC"},
    x0=[4000, 12000, 4000, 0],
)
END = 2.0
DT = 0.004
EXPLICIT_DT = 2e-5  # Euler's scheme is stable up to 3e-4, but even here it adds 3% to the spread of C


def master_equation() -> list[float]:
    """The mean and standard deviation of C and of P at the end, for whole molecules.

    Between two products, binding reaches detailed balance. This is exact but for k_cat/k_off, which is 0.03%.
    """
    k_on, k_off, k_cat = (SDE.params[name] for name in ("k_on", "k_off", "k_cat"))
    free_enzyme, free_substrate, bound, _ = map(round, SDE.x0)
    enzyme, substrate, K = free_enzyme + bound, free_substrate + bound, k_off / k_on

    # The first two moments of C in balance, for each number of products. The first follows by adding one S at a time.
    products = np.arange(substrate + 1)
    left, first = substrate - products, np.zeros(substrate + 1)
    for p in reversed(range(substrate)):
        first[p] = left[p] * (enzyme - first[p + 1]) / (K + enzyme - first[p + 1])
    second = (K + enzyme + left) * first - enzyme * left

    # P then only counts up. It may do so at each tick of a Poisson clock that is as fast as its highest rate.
    rate = k_cat * first[0]
    ticks = np.arange(round(rate * END + 10 * np.sqrt(rate * END)))
    weights = np.exp(np.cumsum(np.log(rate * END / np.maximum(ticks, 1))) - rate * END) / (rate * END)
    chance, after_ticks, law = first / first[0], np.where(products == 0, 1.0, 0.0), np.zeros(substrate + 1)
    for weight in weights:
        law += weight * after_ticks
        after_ticks -= np.diff(chance * after_ticks, prepend=0)
    mean_c, mean_p = law @ first, law @ products
    return [mean_c, np.sqrt(law @ second - mean_c**2), mean_p, np.sqrt(law @ (products - mean_p) ** 2)]


def show(label: str, steps: object, *figures: float) -> None:
    print(f"{label:10}{steps:>8}", *(f"{figure:8.2f}" for figure in figures))


def main() -> None:
    print("method       steps   mean C    std C   mean P    std P")
    show("exact", "-", *master_equation())

    trapezoid = sdesmith.compile(SDE, 0.5, scheme="trapezoid")
    solution = trapezoid.solve(END, DT, paths=4000, seed=1)
    explicit = sdesmith.compile(SDE, 0.5).solve(END, EXPLICIT_DT, paths=1000, seed=1)
    for label, found in (("trapezoid", solution), ("Euler", explicit)):
        complexes, products = found["C"][:, -1], found["P"][:, -1]
        show(label, found.steps, complexes.mean(), complexes.std(), products.mean(), products.std())

    sums = solution.x @ np.transpose([[1, 0, 1, 0], [0, 1, 1, 1]])
    print(f"\nconserved: {', '.join(map(str, trapezoid.conserved))}")
    print(f"largest change in those sums: {abs(sums - sums[:, :1]).max():.1e}")


if __name__ == "__main__":
    main()
