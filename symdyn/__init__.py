"""Declare a model once; derive its mathematics, simulate it and fit it to data.

The names listed here, and what they return, are the public interface. Submodules are private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

# Loaded on first use, so that `import symdyn` and `symdyn --help` are instant.
_HOMES = {
    "DataError": "core.errors",
    "Driver": "core.inputs",
    "Fit": "fit",
    "FitError": "core.errors",
    "Jump": "core.inputs",
    "Model": "model",
    "ModelError": "core.errors",
    "NoClosedForm": "core.errors",
    "SimulationError": "core.errors",
    "SupplyDemand": "supply_demand",
    "SymdynError": "core.errors",
    "SymdynWarning": "core.errors",
    "Trajectory": "trajectory",
    "compare": "fit",
    "datasets": "datasets",
    "f_test": "fit",
    "load": "storage",
    "models": "models",
    "read_table": "tables.read",
}
__all__ = list(_HOMES)

if TYPE_CHECKING:
    from symdyn import datasets as datasets
    from symdyn import models as models
    from symdyn.core.errors import DataError as DataError
    from symdyn.core.errors import FitError as FitError
    from symdyn.core.errors import ModelError as ModelError
    from symdyn.core.errors import NoClosedForm as NoClosedForm
    from symdyn.core.errors import SimulationError as SimulationError
    from symdyn.core.errors import SymdynError as SymdynError
    from symdyn.core.errors import SymdynWarning as SymdynWarning
    from symdyn.core.inputs import Driver as Driver
    from symdyn.core.inputs import Jump as Jump
    from symdyn.fit import Fit as Fit
    from symdyn.fit import compare as compare
    from symdyn.fit import f_test as f_test
    from symdyn.model import Model as Model
    from symdyn.storage import load as load
    from symdyn.supply_demand import SupplyDemand as SupplyDemand
    from symdyn.tables.read import read_table as read_table
    from symdyn.trajectory import Trajectory as Trajectory


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'symdyn' has no attribute {name!r}")
    module = import_module(f"symdyn.{_HOMES[name]}")
    value = module if _HOMES[name] == name else getattr(module, name)
    globals()[name] = value
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
