"""What each step of a spec does."""

from functools import partial
from typing import Any

import numpy as np

from symdyn.core.errors import DataError
from symdyn.core.names import suggestion
from symdyn.fit import Fit, compare, f_test
from symdyn.report.html import page as html
from symdyn.study import schema
from symdyn.study.fit_summary import add_ranking, summarise
from symdyn.study.questions import Asked, answers
from symdyn.study.section import Lines, Section, shown
from symdyn.study.spec import Spec
from symdyn.supply_demand import SupplyDemand

Step = dict[str, Any]


class Steps:
    """A method for each `do`. Fits are kept for the steps that compare them."""

    def __init__(self, spec: Spec) -> None:
        self._spec = spec
        self._fits: dict[str, Fit] = {}

    def run(self, step: Step) -> Section:
        action = getattr(self, step["do"], self._plot)
        return action(step)

    def derive(self, step: Step) -> Section:
        model = self._spec.models[step["model"]]
        section = Section(f"The mathematics of {model.name}")
        self._state_model(section, step)
        state = step.get("state", model._system.state_names[0])
        asked = Asked(model, state, step.get("params"), step.get("level"), step.get("parameter"))
        for heading, lines, values in answers(asked, step.get("ask")):
            section.parts.append(f"{heading}\n  " + str(lines).replace("\n", "\n  "))
            section.blocks.append(
                partial(list, [html.heading(heading, 3), html.mathematics(lines)])
            )
            section.values |= values
        return section

    def supply_demand(self, step: Step) -> Section:
        law = SupplyDemand(**schema.own_options(step))
        section = Section("Supply and demand", values={"rate": law.rate})
        section.add_mathematics(law)
        if "demand" in step:
            forms = {"population_form": law.population_form(), "kinetics_form": law.kinetics_form()}
            section.values |= forms
            words = ("In the population size: ", "In the resource per individual: ")
            section.add_mathematics(Lines(zip(words, forms.values(), strict=True)))
            if known := law.identify():
                section.add_mathematics(Lines(line for each in known for line in each._lines()))
        return section

    def simulate(self, step: Step) -> Section:
        model = self._spec.models[step["model"]]
        frame = model.simulate(**schema.own_options(step)).to_frame()
        section = Section(f"A run of {model.name}", details={"run": frame.to_dict("list")})
        self._state_model(section, step)
        section.add_table(list(frame), frame.itertuples(index=False))
        for name in frame.columns[1:]:
            section.values |= _by_time(name, step["times"], frame[name])
        return section

    def fit(self, step: Step) -> Section:
        from symdyn.report.html.fit import fit_blocks

        model, data = self._spec.models[step["model"]], self._spec.data[step["data"]]
        fit = model.fit(data, **{key: step[key] for key in schema.FIT_OPTIONS if key in step})
        self._fits[schema.fit_name(step)] = fit
        title = f"{model.name} fitted to {step['data']}"
        section = summarise(fit, title, step.get("intervals", True), step.get("bootstrap", 0))
        section.parts.insert(0, str(Lines(list(model._lines())[1:])))
        if fit.n > len(fit.values):
            section.blocks.insert(0, lambda: fit_blocks(fit, 3, log=step.get("log", False)))
        else:  # an exact solution has no bands, residuals or profiles to draw
            section.blocks.insert(0, lambda: [html.mathematics(model), html.preformatted(str(fit))])
        derived = {
            f"time_to_{x}": fit.time_to(x, level) for x, level in step.get("time_to", {}).items()
        }
        if "peak" in step:
            peak = fit.peak(step["peak"])
            derived |= {"peak_time": peak.time, "peak_size": peak.size}
        if derived:
            rows = [[name, x.value, x.stderr] for name, x in derived.items()]
            section.add_table(["", "estimate", "standard error"], rows)
        section.details["derived"] = {name: x.value for name, x in derived.items()}
        if "predict" in step:
            frame = fit.predict(step["predict"])
            section.add_table(list(frame), frame.itertuples(index=False))
            for label in fit._estimate.data.labels if not step.get("by") else ():
                section.details["derived"] |= _by_time(label, step["predict"], frame[label])
        return section

    def compare(self, step: Step) -> Section:
        ranking = compare({name: self._fits[name] for name in step["fits"]})
        section = Section("The fits compared")
        add_ranking(section, ranking)
        section.add_figure(lambda ax: ranking.plot(ax=ax), "The data with each fitted curve.")
        return section

    def f_test(self, step: Step) -> Section:
        smaller, larger = (self._fits[name] for name in step["fits"])
        test = f_test(smaller, larger, bootstrap=step.get("bootstrap", 0))
        values = {"F": test.statistic, "p": test.pvalue, "df1": test.df[0], "df2": test.df[1]}
        section = Section("F test of {1} against {0}".format(*step["fits"]), values=values)
        for words in (str(test).splitlines()[0], *test.warnings):
            section.add_words(words)
        return section

    def _plot(self, step: Step) -> Section:
        def draw(ax: Any) -> None:
            if step["do"] == "plot_curves":
                self._draw_curves(step, ax)
            else:
                plot = getattr(self._spec.models[step["model"]], step["do"])
                plot(**schema.own_options(step), ax=ax)

        section = Section("Figure")
        section.add_figure(draw, step.get("title", ""))
        return section

    def _state_model(self, section: Section, step: Step) -> None:
        lines = list(self._spec.models[step["model"]]._lines())[1:]
        if params := step.get("params"):
            lines.append(("with " + ", ".join(f"{x} = {shown(v)}" for x, v in params.items()),))
        section.add_mathematics(Lines(lines))

    def _draw_curves(self, step: Step, target: Any) -> None:
        from symdyn.report.figures import style
        from symdyn.report.figures.trajectory import plot_trajectory

        ax, states = style.one_panel(target), {}
        for curve in step.get("curves", ()):
            model = self._spec.models[curve["model"]]
            first, last = step["span"]
            times, discrete = np.linspace(first, last, 400), model._system.is_discrete
            times = np.unique(times.round()) if discrete else times
            state = curve.get("state", model._system.state_names[0])
            values = model.simulate(times - step.get("t0", 0), curve.get("params"))[state]
            series = {curve.get("label", state): values}
            plot_trajectory(times, series, "", ax, step.get("log", False), discrete)
            states[state] = model.time.name
        if "data" in step:
            x, y = (self._column(step["data"], step[axis]) for axis in "xy")
            ax.plot(x, y, "o", color="black", markerfacecolor="none", label="data")
        across = step.get("x") or next(iter(states.values()))
        style.name_axes(ax, across, step.get("y") or ", ".join(states))
        if "t0" in step:
            ax.locator_params(axis="x", integer=True, steps=[1, 2, 5, 10])
        if len(ax.lines) > 1:
            style.legend(ax)

    def _column(self, data: str, name: str) -> Any:
        frame = self._spec.data[data]
        if name not in frame:
            raise DataError(f"'{data}' has no column '{name}'. {suggestion(name, frame.columns)}")
        return frame[name]


def _by_time(name: str, times: list[Any], values: Any) -> dict[str, float]:
    return {f"{name}({shown(time)})": float(x) for time, x in zip(times, values, strict=True)}
