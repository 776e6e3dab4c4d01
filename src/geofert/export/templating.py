"""XML and HTML templates. Everything put into them is escaped."""

import re
from functools import cache
from typing import Any

import jinja2

_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f]")


@cache
def _environment() -> jinja2.Environment:
    loader = jinja2.PackageLoader("geofert.export")
    return jinja2.Environment(
        loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )


def render(template: str, **values: Any) -> str:
    return _NOT_IN_XML.sub(" ", _environment().get_template(template).render(**values))
