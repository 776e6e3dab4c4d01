"""XML and HTML templates. Everything put into them is escaped."""

import re
from typing import Any

import jinja2

_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f]")
_LOADER = jinja2.PackageLoader("geofert.export")
_TEMPLATES = jinja2.Environment(
    loader=_LOADER, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
)


def render(template: str, **values: Any) -> str:
    """A file of ``templates``, filled in. Control characters, which XML forbids, become spaces."""
    return _NOT_IN_XML.sub(" ", _TEMPLATES.get_template(template).render(**values))
