"""Antimony files, which libAntimony translates to SBML."""

import re
import subprocess
import sys

from cpbfem._errors import InputError
from cpbfem._model.names import NAME, spell_greek, tidy

MAX_CHARACTERS = 100_000
MAX_SECONDS = 20

_REJECTED = 3
_TRANSLATE = f"""
import sys, antimony
if antimony.loadAntimonyString(sys.stdin.read()) < 0:
    print(antimony.getLastError())
    sys.exit({_REJECTED})
print(antimony.getSBMLString(antimony.getMainModuleName()))
"""
_IMPORT = r"(?i)(?<![a-z_])import(?![a-z0-9_])"


def antimony_to_sbml(text: str) -> str:
    if len(text) > MAX_CHARACTERS:
        raise InputError(f"the file is over the limit of {MAX_CHARACTERS} characters. Shorten it.")
    text = _in_ascii(re.sub(r"μ(?=M\b|mol)", "u", tidy(text)).replace("→", "->"))
    for line, content in enumerate(text.split("\n"), start=1):
        if re.match(rf'{_IMPORT}\s*"', content.lstrip()):
            raise InputError(f"line {line}: import is not followed. Paste that model in instead.")
    # Wherever else the keyword stands, it becomes a plain name, so no other file is ever read.
    return _translate(re.sub(_IMPORT, r"\g<0>_", text) + "\n")


def _in_ascii(text: str) -> str:
    """Spell out Greek letters, which libAntimony's names cannot hold."""
    names = NAME.findall(re.sub(r"(?:#|//).*", "", text))
    spelt: dict[str, str] = {}
    for name in names:
        if (other := spelt.setdefault(spell_greek(name), name)) != name:
            raise InputError(f"{other} and {name} would be one name in Antimony. Use one form.")
    return spell_greek(text)


def _translate(text: str) -> str:
    """Run libAntimony in a process of its own: it can crash, or expand modules without end."""
    command = [sys.executable, "-P", "-X", "utf8", "-c", _TRANSLATE]
    try:
        done = subprocess.run(
            command, input=text.encode(), capture_output=True, timeout=MAX_SECONDS, check=False
        )
    except subprocess.TimeoutExpired:
        raise InputError(f"libAntimony took over {MAX_SECONDS} s. Simplify the model.") from None
    output = done.stdout.decode(errors="replace")
    if done.returncode == _REJECTED:
        cause = " ".join(output.replace("Error in model string,", "").split())[:400].rstrip(".")
        raise InputError(f"{cause}. Correct it; the file is read as Antimony.")
    if done.returncode or "<sbml" not in output:
        cause = done.stderr.decode(errors="replace").strip().rpartition("\n")[2] or "it crashed"
        raise InputError(f"libAntimony failed ({cause}). Simplify the model, or give it as SBML.")
    return output
