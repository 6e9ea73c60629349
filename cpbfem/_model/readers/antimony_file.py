"""Antimony files, which libAntimony translates to SBML."""

import re
import subprocess
import sys

from ..._errors import InputError
from .. import NAME, spell_greek, tidy

MAX_CHARACTERS = 100_000
MAX_SECONDS = 10

_REJECTED = 3
_TRANSLATE = f"""
import sys, antimony
if antimony.loadAntimonyString(sys.stdin.read()) < 0:
    print(antimony.getLastError())
    sys.exit({_REJECTED})
print(antimony.getSBMLString(antimony.getMainModuleName()))
"""
# Masked, these keywords are plain names: gamma is a common one, and import would read a file.
_KEYWORDS = re.compile(r"(?<![a-z_])(?:import|gamma(?!\s*\())(?![a-z0-9_])", re.IGNORECASE)
_MASK = "_cpbfem_masked"


def antimony_to_sbml(text: str) -> str:
    if len(text) > MAX_CHARACTERS:
        raise InputError(f"the file is over the limit of {MAX_CHARACTERS} characters. Shorten it.")
    text = _in_ascii(re.sub(r"μ(?=M\b|mol)", "u", tidy(text)).replace("→", "->"))
    for line, content in enumerate(text.split("\n"), start=1):
        if re.match(r'\s*import\s*"', content):
            raise InputError(f"line {line}: import is not followed. Paste that model in instead.")
    return _translate(_KEYWORDS.sub(rf"\g<0>{_MASK}", text) + "\n")


def _in_ascii(text: str) -> str:
    """Spell out Greek letters, which libAntimony's names cannot hold."""
    names = NAME.findall(re.sub(r"(?:#|//).*", "", text))
    spelt: dict[str, str] = {}
    for name in names:
        if (other := spelt.setdefault(spell_greek(name), name)) != name:
            raise InputError(f"{other} and {name} would be one name in Antimony. Use one form.")
    return spell_greek(text).encode("ascii", errors="replace").decode()


def _translate(text: str) -> str:
    """Run libAntimony in a process of its own: it can crash, or expand modules without end."""
    command = [sys.executable, "-P", "-X", "utf8", "-c", _TRANSLATE]
    try:
        done = subprocess.run(
            command, input=text.encode(), capture_output=True, timeout=MAX_SECONDS, check=False
        )
    except subprocess.TimeoutExpired:
        raise InputError(f"libAntimony took over {MAX_SECONDS} s. Simplify the model.") from None
    output = done.stdout.decode(errors="replace").replace(_MASK, "")
    if done.returncode == _REJECTED:
        # Where libSBML's complaints are passed on, only the last line is about this model.
        last = " ".join(output.strip().rpartition("\n")[2].split())
        cause = last.removeprefix("Error in model string,").strip(". ")[:400]
        raise InputError(f"{cause}. Correct it; the file is read as Antimony.")
    if done.returncode or "<sbml" not in output:
        cause = done.stderr.decode(errors="replace").strip().rpartition("\n")[2] or "it crashed"
        raise InputError(f"libAntimony failed ({cause}). Simplify the model, or give it as SBML.")
    return output
