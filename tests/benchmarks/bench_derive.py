"""Growth and population models solved by symdyn and by SymPy's dsolve: how many, and how fast.

Usage: python tests/benchmarks/bench_derive.py [seconds allowed to dsolve]
"""

import sys
import time

import sympy as sp
from sympy.core.cache import clear_cache

import symdyn as sd
from symdyn.derive.time_limit import attempt

MODELS = {
    "exponential": "N' = r*N",
    "logistic": "N' = r*N*(1 - N/K)",
    "Gompertz": "N' = a*ln(K/N)*N",
    "Richards": "N' = r*N*(1 - (N/K)^nu)",
    "von Bertalanffy": "N' = a*N^(2/3) - b*N",
    "West": "N' = a*N^(3/4)*(1 - (N/K)^(1/4))",
    "monomolecular": "N' = k*(K - N)",
    "power law": "N' = r*N^p",
    "Smith": "N' = r*N*(K - N)/(K + c*N)",
    "threshold": "N' = r*N*(1 - N/K)*(1 - T/N)",
    "cubic threshold": "N' = -r*N*(1 - N/K)*(1 - N/T)",
    "constant harvest": "N' = r*N*(1 - N/K) - h",
    "proportional harvest": "N' = r*N*(1 - N/K) - h*N",
    "immigration": "N' = m + r*N*(1 - N/K)",
    "Levins": "p' = c*p*(1 - p) - e*p",
    "Bass": "F' = (p + q*F)*(1 - F)",
    "seasonal logistic": "N' = r*(1 + e*sin(w*t))*N*(1 - N/K)",
    "fading growth": "N' = r*exp(-a*t)*N",
    "growing capacity": "N' = r*N*(1 - N/K); K' = g*K",
    "Michaelis-Menten": "S' = -V*S/(K + S)",
    "Baranyi": "q' = m*q; N' = m*q/(1 + q)*N*(1 - N/K)",
    "Monod batch": "X' = m*S*X/(K + S); S' = -m*S*X/(Y*(K + S))",
    "SIS": "S' = -b*S*I + g*I; I' = b*S*I - g*I",
    "two compartments": "A' = -a*A; B' = a*A - b*B",
    "two stages": "J' = f*A - m*J; A' = m*J - d*A",
    "singly peaked": "N' = r*N*(1 - N/(b*X)); X' = -a*N",
    "lichen regrowth": "N' = r*N*(1 - N/K); K' = g*K - b*N",
    "self-poisoning": "u' = u*(r - c*y); y' = u",
    "supply and demand": "y' = y*((b - d)*(1 - y/m) - d*y/m)",
    "Lotka-Volterra": "P' = -c*P + a*P*S; S' = k*S - b*P*S",
    "Kermack-McKendrick": "P' = -c*P + a*P*S; S' = -b*P*S",
    "accumulated toxin": "u' = u*(1 - u - y)/k; y' = u",
    "spruce budworm": "N' = r*N*(1 - N/K) - N^2/(1 + N^2)",
}


def by_symdyn(model):
    try:
        return "explicit" if model.solve().explicit else "implicit"
    except sd.NoClosedForm:
        return None


def by_dsolve(model):
    """Any answer counts; it is not checked."""
    system = model._system
    starts = {x.func(0): start for x, start in zip(system.states, system.initial, strict=True)}
    equations = list(model.equations)
    found = sp.dsolve(equations[0] if len(equations) == 1 else equations, ics=starts)
    return None if found == [] else "answered"


def timed(function, *args):
    clear_cache()
    start = time.process_time()
    return function(*args), time.process_time() - start


def main():
    limit = float(sys.argv[1]) if len(sys.argv) > 1 else 3.0
    warm = sd.Model.parse("x' = x*(2 - x)")
    by_symdyn(warm), by_dsolve(warm)
    _, unit = timed(by_dsolve, sd.Model.parse(MODELS["logistic"]))
    print(f"One unit is dsolve's processor time for the logistic, {unit:.2f} s.")
    rows = []
    for name, text in MODELS.items():
        model = sd.Model.parse(text.replace("; ", "\n"))
        rows.append((timed(by_symdyn, model), timed(attempt, limit, by_dsolve, model)))
        cells = (f"{result or '-':9} {seconds / unit:5.1f}" for result, seconds in rows[-1])
        print(f"{name:22}", *cells, sep="   ")
    for label, column in zip(("symdyn", "dsolve"), zip(*rows, strict=True), strict=True):
        solved, total = sum(bool(row[0]) for row in column), sum(row[1] for row in column)
        print(f"{label}: {solved} of {len(rows)} in {total:.1f} s")


if __name__ == "__main__":
    main()
