"""The mean-square errors that Kuznetsov's paper prints, beside their exact values. Nothing is compiled.

The paper is "Explicit One-Step Strong Numerical Methods of Orders 2.0 and 2.5 for Ito Stochastic Differential
Equations Based on the Unified Taylor-Ito and Taylor-Stratonovich Expansions". Each error is that of an iterated
integral with pairwise different noise indices, cut off at mode q, for a step of 1.
"""

from sdesmith import integrals

PRINTED = [  # family, q, error
    ("000", 6, 0.01956000),
    ("100", 2, 0.00815429),
    ("010", 2, 0.01739030),
    ("001", 2, 0.02528010),
    ("0000", 2, 0.02360840),
    ("00000", 1, 0.00759105),
]


def main() -> None:
    print("| family | q | printed | recomputed | exactly | printed is off by |")
    print("|---|---|---|---|---|---|")
    for family, q, printed in PRINTED:
        exact = integrals.error(family, q)
        print(f"| ({family}) | {q} | {printed:.8f} | {float(exact):.8f} | {exact} | {abs(printed / exact - 1):.4%} |")


if __name__ == "__main__":
    main()
