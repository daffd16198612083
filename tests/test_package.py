import ast
import re
import sys
import tomllib
from importlib.metadata import packages_distributions
from pathlib import Path

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
EXTRAS = PROJECT["optional-dependencies"]
REQUIREMENTS = PROJECT["dependencies"] + EXTRAS["cluster"] + EXTRAS["sql"]
LOADED_BY_OTHERS = {"tzdata", "psycopg"}  # by zoneinfo, and by SQLAlchemy


def normal(name):
    return re.split(r"[^\w.-]", name)[0].lower().replace("_", "-")


def test_the_dependencies_are_exactly_what_is_imported():
    modules = set()
    for path in [*ROOT.glob("twin/**/*.py"), *ROOT.glob("connectors/**/*.py")]:
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                names = [node.module] if isinstance(node, ast.ImportFrom) else [alias.name for alias in node.names]
                modules |= {name.partition(".")[0] for name in names}
    providers = packages_distributions()
    foreign = modules - {"twin", "connectors"} - sys.stdlib_module_names
    assert {normal(providers[module][0]) for module in foreign} | LOADED_BY_OTHERS == set(map(normal, REQUIREMENTS))


def test_every_dependency_has_a_range():
    assert [requirement for requirement in REQUIREMENTS if not re.search(">=.*,<", requirement)] == []
