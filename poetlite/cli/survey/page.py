"""`survey.html`: every row's answer and warnings, with a link to its report."""

from pathlib import Path

import jinja2

from poetlite._version import __version__
from poetlite.cli.survey.results import RowResult

_TITLES = {
    "depth": "Depth (ppm)",
    "rp_over_rs": "Rp/Rs",
    "amplitude": "Semi-amplitude (ppm)",
    "offset": "Offset east (°)",
    "brightness_temperature": "Brightness temperature (K)",
}


def write_page(path: Path, title: str, results: list[RowResult]) -> None:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("poetlite.cli.survey"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    columns = {
        quantity: heading
        for quantity, heading in _TITLES.items()
        if quantity == "depth" or any(result.rounded(quantity) for result in results)
    }
    page = environment.get_template("survey.html").render(
        title=title, results=results, columns=columns, version=__version__
    )
    path.write_text(page, encoding="utf-8", errors="replace")
