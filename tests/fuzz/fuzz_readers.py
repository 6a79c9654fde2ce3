"""Coverage-guided fuzzing of the two readers of untrusted text. Needs atheris.

Usage, in an empty folder: python fuzz_readers.py model|spec [libFuzzer flags]
Anything but a result or a SymdynError is a finding, and so is a slow input (-timeout=10).
"""

import contextlib
import sys
import warnings
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["symdyn"]):
    import symdyn as sd
    from symdyn.core.text.expressions import FUNCTIONS
    from symdyn.model import Model
    from symdyn.study.shipped import shipped
    from symdyn.study.spec import parse_spec

RICH = """x'' = -Piecewise((a^2, 1 < t <= 2 and x > 0), (Max(x, 0.5), True))*K; K = diff(f(x, y), x)
dy/dt = y(t - tau)/exp(-x'); y(0) = 1e3; history: y = 1 + t; real: a
jump: y = y/2 every 1 from 3"""


def main(reader, flags):
    models = [RICH, *(f"y(x) = {name}(9*x + 1/3)" for name in FUNCTIONS)]
    models += [sd.models.describe(name).text for name in sd.models.names()]
    specs = [
        path.read_text(encoding="utf-8")[:1500].rpartition("\n\n")[0] for path in shipped().values()
    ]
    Path(reader).mkdir(exist_ok=True)
    for number, seed in enumerate(models if reader == "model" else specs):
        Path(reader, str(number)).write_text(seed, encoding="utf-8")

    def attempt(raw):
        text = raw.decode(errors="replace")
        with contextlib.suppress(sd.SymdynError):
            Model.parse(text) if reader == "model" else parse_spec(text, Path("study.toml"))

    warnings.simplefilter("ignore")
    atheris.Setup([sys.argv[0], reader, *flags], attempt)
    atheris.Fuzz()


if __name__ == "__main__":
    main(sys.argv[1], sys.argv[2:])
