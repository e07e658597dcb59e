"""Imports run one way, and every package that the source imports is declared."""

import ast
import re
import sys
import tomllib
from importlib.metadata import packages_distributions
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
LAYERS = [
    "cli",
    "api",
    "report",
    "training",
    "methods",
    "stages",
    "search",
    "graph",
    "estimate",
    "kaldi",
    "corpus",
    "hmm",
    "kernels",
]
# Brought by a declared package, or imported only when the package itself calls us.
UNDECLARED = {"llvmlite", "dask", "cloudpickle", "sklearn"}


def imports_in(source):
    """Whole dotted names, wherever the import stands."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, "a relative import would hide its layer"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def sources():
    package = ROOT / "kaldi_npb"
    return {path.relative_to(package): path.read_text("utf-8") for path in package.rglob("*.py")}


def rank(name):
    """The package's face and `__main__` lie above all layers, and its loose modules below them."""
    if name in LAYERS:
        return LAYERS.index(name)
    loose = name == "__version__" or (not name.startswith("_") and (ROOT / f"kaldi_npb/{name}.py").exists())
    return len(LAYERS) if loose else -1


def upward_imports(path, source):
    own = rank(path.parts[0].removesuffix(".py"))
    ours = (f"{name}.".split(".") for name in imports_in(source))
    return [f"{path}: {parts[1]}" for parts in ours if parts[0] == "kaldi_npb" and rank(parts[1]) < own]


def test_each_layer_imports_only_from_those_below_it():
    assert {path.parts[0] for path in sources() if len(path.parts) > 1} == set(LAYERS)
    assert [found for path, source in sources().items() for found in upward_imports(path, source)] == []


def test_an_upward_import_is_noticed_wherever_it_stands():
    assert upward_imports(Path("hmm/x.py"), "def f():\n    from kaldi_npb import corpus")
    assert upward_imports(Path("errors.py"), "import kaldi_npb.kernels.trellis")
    assert upward_imports(Path("report/x.py"), "from kaldi_npb import train")


def test_every_imported_package_is_declared():
    def plain(requirement):
        return re.match(r"[\w.-]+", requirement)[0].lower().replace("_", "-")

    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    groups = [project["dependencies"], *project["optional-dependencies"].values()]
    declared, owners = {plain(each) for group in groups for each in group}, packages_distributions()
    used = {name.partition(".")[0] for source in sources().values() for name in imports_in(source)}
    used -= {"kaldi_npb", *sys.stdlib_module_names, *UNDECLARED}
    assert [name for name in used if declared.isdisjoint(map(plain, owners.get(name, [name])))] == []
