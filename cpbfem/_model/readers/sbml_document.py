"""Parsing SBML text safely, and refusing what a population balance cannot represent."""

import re
from typing import Any
from xml.parsers import expat

import libsbml

from ..._errors import InputError

MAX_NESTING = 200
MAX_CHILDREN = 2_000

_UNSUPPORTED = re.compile(r"/level3/version\d/(comp|qual|multi|arrays|spatial|distrib|dyn|fbc)/")


def read_document(text: str) -> Any:
    """A libSBML document whose model is a set of differential equations."""
    # The text is decoded already, so its declared encoding no longer holds.
    body = re.sub(r"\A\s*<\?xml[^>]*>", lambda old: "\n" * old[0].count("\n"), text)
    _screen(body)
    document = libsbml.readSBMLFromString('<?xml version="1.0" encoding="UTF-8"?>' + body)
    for index in range(document.getNumErrors()):
        error = document.getError(index)
        if error.getSeverity() >= libsbml.LIBSBML_SEV_ERROR and _matters(error):
            detail = error.getMessage().strip().rpartition("\n")[2].strip()
            cause = f"{error.getShortMessage()}. {detail}"[:400].rstrip(". ")
            raise InputError(f"line {error.getLine()}: {cause}. Correct the SBML.")
    if document.getModel() is None:
        raise InputError("the file holds no SBML model. Export one, as level 2 or 3.")
    if document.getLevel() < 2:
        raise InputError("this is SBML level 1. Convert it to level 2 or 3.")
    _refuse_features(document.getModel())
    return document


def _matters(error: Any) -> bool:
    in_notes = 10401 <= error.getErrorId() <= 10404 or 10801 <= error.getErrorId() <= 10805
    return not in_notes and error.getPackage() not in ("layout", "render", "groups")


def _screen(text: str) -> None:
    """Check the XML before libSBML sees it: that follows entities, and recurses without limit."""
    parser = expat.ParserCreate(namespace_separator=" ")
    children = [0]

    def refuse(cause: str) -> None:
        raise InputError(f"line {parser.CurrentLineNumber}: {cause}")

    def start(name: str, attributes: dict[str, str]) -> None:
        namespace, _, tag = name.rpartition(" ")
        if children == [0] and tag != "sbml":
            refuse(f"the XML is <{tag}>, not <sbml>. Export the model as SBML.")
        if package := _UNSUPPORTED.search(namespace):
            refuse(f"the SBML package {package[1]} is not supported. Export a flat kinetic model.")
        children[-1] += 1
        if len(children) > MAX_NESTING or children[-1] > MAX_CHILDREN:
            refuse(f"the XML is over {MAX_NESTING} deep or {MAX_CHILDREN} wide. Simplify it.")
        children.append(0)

    parser.StartElementHandler = start
    parser.EndElementHandler = lambda name: children.pop()
    parser.StartDoctypeDeclHandler = lambda *_: refuse("a DOCTYPE is not read. Remove it.")
    try:
        parser.Parse(text, True)
    except expat.ExpatError as error:
        cause = expat.ErrorString(error.code)
        raise InputError(f"line {error.lineno}: bad XML, {cause}. Export it again.") from None


def _refuse_features(model: Any) -> None:
    for rule in model.getListOfRules():
        if rule.isAlgebraic():
            raise InputError(
                f"algebraic rule 0 = {libsbml.formulaToL3String(rule.getMath())}: algebraic rules "
                "are not supported. Solve it for one variable, as an assignment rule."
            )
    for reaction in model.getListOfReactions():
        if reaction.isSetFast() and reaction.getFast():
            raise InputError(
                f"reaction {label(reaction)}: fast reactions are not supported. "
                'Give it a finite rate and fast="false".'
            )


def label(element: Any) -> str:
    """What a message calls an element."""
    identifier, name = element.getId(), element.getName()
    if identifier and name and identifier != name:
        return f"{identifier} ({name})"
    return identifier or name or f"on line {element.getLine()}"
