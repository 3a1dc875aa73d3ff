"""Write a report as one HTML file. The template escapes all text."""

import base64

import jinja2

from pya4a.report.images import inches_of
from pya4a.report.page import Page, versions

_CSS_PIXELS_PER_INCH = 96
_MEDIA_TYPES = {"svg": "image/svg+xml", "png": "image/png"}


def as_html(page: Page) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("pya4a.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.filters["base64"] = lambda image: base64.b64encode(image).decode()
    environment.filters["css_pixels"] = lambda png: round(_CSS_PIXELS_PER_INCH * inches_of(png)[0])
    return environment.get_template("page.html").render(
        page=page,
        verdicts=[] if page.verdicts is None else list(page.verdicts.itertuples()),
        media_type=_MEDIA_TYPES[page.image_format],
        versions=versions(),
    )
