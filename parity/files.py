"""Case files, their recorded results, and the data that they read."""

import json
import os
import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parent
VERSIONS_KEY = "_versions"
_PACKAGED_DATA = {"msm": "msmpy", "stpm": "stpmpy", "inla": "inlapy", "nhanes": "nhanesjoint", "williams": "msmpy"}


class MissingDataError(FileNotFoundError):
    """A case reads data that does not ship with the project."""


@dataclass(frozen=True)
class CaseFile:
    """The cases of one file.

    Attributes
    ----------
    path : pathlib.Path
        The TOML file.
    spec : dict
        Its contents.
    recorded : dict
        R's values, by case id and then by R expression.
    versions : dict
        By case id, the versions of R and of its attached packages that gave those values, where known.
    """

    path: Path
    spec: dict[str, Any]
    recorded: dict[str, dict[str, list]]
    versions: dict[str, str]

    def cases(self, containing: str = "") -> list[dict[str, Any]]:
        """The cases whose ids contain this text."""
        return [case for case in self.spec["case"] if containing in case["id"]]

    def save(self) -> None:
        """Write the recorded results, one line a case, leaving out cases that no longer exist."""
        ids = [case["id"] for case in self.cases() if self.recorded.get(case["id"])]
        by_version: dict[str, list[str]] = {}
        for name in ids:
            if name in self.versions:
                by_version.setdefault(self.versions[name], []).append(name)
        entries = {VERSIONS_KEY: by_version, **{name: self.recorded[name] for name in ids}}
        lines = [f"{json.dumps(name)}: {json.dumps(entry)}" for name, entry in entries.items()]
        partial = self.path.with_suffix(".partial")
        partial.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")
        partial.replace(self.path.with_suffix(".recorded.json"))


def case_paths() -> list[Path]:
    """Every case file of the project."""
    return sorted((ROOT / "cases").glob("*.toml"))


def load(path: Path) -> CaseFile:
    """Read a case file and the results recorded beside it, if there are any."""
    spec = tomllib.loads(path.read_text(encoding="utf-8"))
    ids = [case["id"] for case in spec.setdefault("case", [])]
    if repeated := sorted({name for name in ids if ids.count(name) > 1}):
        raise ValueError(f"{path} repeats the case id {repeated[0]!r}.")
    results = path.with_suffix(".recorded.json")
    recorded = json.loads(results.read_text(encoding="utf-8")) if results.exists() else {}
    versions = {name: version for version, names in recorded.pop(VERSIONS_KEY, {}).items() for name in names}
    return CaseFile(path, spec, recorded, versions)


def data_folders() -> list[tuple[str, Path]]:
    """Where data is looked for, in order; each folder serves the names that start with its prefix."""
    folders = [("", ROOT / "data")]
    folders += [(f"{name}/", ROOT.parent / package / "datasets") for name, package in _PACKAGED_DATA.items()]
    if outside := os.environ.get("LIFECOURSE_DATA"):
        folders.append(("", Path(outside).resolve()))
    return folders


def data_path(*names: str) -> Path:
    """The first of these files that exists."""
    for prefix, folder in data_folders():
        for name in names:
            if name.startswith(prefix) and (path := folder / name.removeprefix(prefix)).exists():
                return path
    raise MissingDataError(f"{names[0]} does not ship with the project, and LIFECOURSE_DATA names no folder with it")
