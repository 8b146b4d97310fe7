"""The R names that the project stands in for, from the lists in ``exports/``, and their Python names."""

import importlib
from dataclasses import dataclass
from typing import Any

from parity.files import ROOT

PACKAGES = {"msm": "msmpy", "stpm": "stpmpy", "INLA": "inlapy", "BAPC": "inlapy"}
_OPERATORS = {"[.msm.est": "Estimates.__getitem__"}


@dataclass(frozen=True)
class Export:
    r_package: str
    r_name: str

    @property
    def python_name(self) -> str:
        """R's replacement functions, such as ``agelabels<-``, are assignments to a field."""
        if self.r_name.endswith("<-"):
            return f"x.{self.r_name.removesuffix('<-').replace('.', '_')} = ..."
        return _OPERATORS.get(self.r_name, self.r_name.replace(".", "_"))

    def resolve(self) -> Any:
        """The Python object; for a replacement function, the accessor of the same field."""
        found: Any = importlib.import_module(PACKAGES[self.r_package])
        for part in self.python_name.removeprefix("x.").removesuffix(" = ...").split("."):
            found = getattr(found, part)
        return found


def exports() -> list[Export]:
    return [
        Export(package, name)
        for package in PACKAGES
        for name in (ROOT / "exports" / f"{package}.txt").read_text(encoding="utf-8").split()
    ]
