"""A fit with its intervals, for a spec's step or for `symdyn fit`."""

from typing import Any

from symdyn.fit import Fit
from symdyn.study.section import Section, plain, table_text


def summarise(
    fit: Fit, title: str, intervals: bool = True, bootstrap: int = 0, executor: Any = None
) -> Section:
    """The section's page is left to the caller, since a report has the intervals already."""
    limits: dict[str, dict[str, tuple[float, float]]] = {}
    if intervals:
        limits["profile"] = {name: fit.interval(name) for name in fit.values}
    if bootstrap:
        draws = fit.bootstrap(bootstrap, seed=fit._estimate.options["seed"], executor=executor)
        limits["bootstrap"] = {name: draws.interval(name) for name in fit.values}
    section = Section(title, [str(fit)], values={**fit.values}, details=_details(fit, limits))
    for method, pairs in limits.items():
        header = [f"95% {method} interval", "low", "high"]
        rows = [[name, *pair] for name, pair in pairs.items()]
        if method == "profile":
            section.parts.append(table_text(header, rows))
        else:
            section.add_table(header, rows)
    return section


def _details(fit: Fit, limits: dict[str, Any]) -> dict[str, Any]:
    data = fit._estimate.data
    return {
        "stderr": fit.stderr,
        "intervals": limits.get("profile"),
        **({"bootstrap_intervals": limits["bootstrap"]} if "bootstrap" in limits else {}),
        **{name: getattr(fit, name) for name in ("rss", "loglik", "aic", "aicc", "bic", "n")},
        "noise": {"model": fit._estimate.options["noise"], **fit.noise},
        "engine": fit.engine,
        "t0": data.clock.origin or data.clock.t0,
        "time_unit": data.clock.unit,
        "left_out": data.left_out,
        "notes": data.notes,
        "optima": [{"values": x.values, "rss": x.rss, "starts": x.starts} for x in fit.optima],
        "warnings": fit.warnings,
    }


def add_ranking(section: Section, ranking: Any) -> None:
    names = ["model", "noise", "k", "rss", "aicc", "delta_aicc", "weight"]
    section.add_table(names, ranking[names].itertuples(index=False))
    section.details["ranking"] = plain(ranking.to_dict("records"))
