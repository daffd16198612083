"""Where the scripts and styles are that the report and the page share."""

from importlib.util import find_spec
from pathlib import Path

from twin.errors import RunError

STATIC = Path(__file__).parent / "static"


def plotly_script() -> Path:
    """The script that Plotly's Python package carries. Finding it does not import the package, which is slow."""
    spec = find_spec("plotly")
    path = Path(spec.origin).parent / "package_data" / "plotly.min.js" if spec and spec.origin else None
    if path is None or not path.is_file():
        raise RunError("the Python package plotly, whose script draws the charts, is missing from this installation")
    return path
