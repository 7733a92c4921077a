"""Adapts the docstrings, which are written for help(), to the site."""

import re
from itertools import groupby

import griffe

LISTS = (griffe.DocstringSectionParameters, griffe.DocstringSectionAttributes)


class ForTheSite(griffe.Extension):
    def on_package(self, *, pkg, **_):
        everything = [*walk(pkg)]
        anywhere = constants_among(everything)
        for found in everything:
            if found.docstring:
                adapt(found.docstring)
            # A default is shown by its value, not by a private constant's name.
            # Two modules may use one name.
            constants = anywhere | constants_among(found.module.members.values())
            if found.is_attribute:
                found.value = constants.get(str(found.value), found.value)
            for parameter in getattr(found, "parameters", ()):
                parameter.default = constants.get(str(parameter.default), parameter.default)


def constants_among(members):
    """Those that are imported from elsewhere in the package count too."""
    named = (member for member in members if member.name.isupper())
    ours = (one for one in named if not one.is_alias or one.target_path.startswith("ncvrs."))
    return {member.name: member.value for member in ours if member.is_attribute}


def walk(parent):
    yield parent
    for member in parent.members.values():
        if not member.is_alias:
            yield from walk(member)


def adapt(docstring):
    text = re.sub(r"\b([λc])\*", r"\1\\*", docstring.value)
    text = re.sub(r"``(ncvrs\.[\w.]+)``", r"[`\1`][\1]", text)
    docstring.value = re.sub(r"``(Nonconvex\w+)``", r"[`\1`][ncvrs.estimators.\1]", text)
    # Griffe would fill gaps from the annotations, which use private names.
    types = dict(re.findall(r"^ *(\w+)[\w, *]* : (.+)$", docstring.value, re.MULTILINE))
    docstring.parsed = docstring.parse("numpy", warnings=False)
    for section in docstring.parsed:
        if isinstance(section, LISTS):
            section.value = [*joined(section.value, types)]


def joined(entries, types):
    """Names that share a description stay on one line. Defaults are left to the signature."""
    for _, group in groupby(entries, lambda entry: entry.description):
        first, *rest = group
        first.annotation, first.value = types.get(first.name.partition(",")[0]), None
        first.name = ", ".join(entry.name for entry in (first, *rest))
        yield first
