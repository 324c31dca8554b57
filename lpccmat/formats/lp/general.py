"""The statements of an LP file's sections General Constraints and PWLObj (Gurobi), and Pwl (CPLEX).

Commas and parentheses are punctuation here and parts of names elsewhere, so a statement is read from its text:

    name: r = MAX ( x , y , 1.5 )     name: y = PWL ( x ) : (0, 0) (2, 6)     x: (0, 0) (2, 6)
    name: r = NORM ( 1 ) ( x , y )    name: y = x 0.5 (0, 0) (2, 6) 2
"""

import re

from lpccmat.formats.draft import Draft
from lpccmat.formats.general import General, check_kind
from lpccmat.formats.lp.tokens import Tokens
from lpccmat.formats.source import quoted
from lpccmat.formats.words import NUMBER

_SIGNED = rf"[+-]?\s*(?:{NUMBER}|(?i:inf|infinity))"
_POINTS = rf"(?P<points>(?:\s*\(\s*{_SIGNED}\s*,\s*{_SIGNED}\s*\))*+)"
_HEAD = r"\s*(?:(?P<name>[^\s:]++)\s*:)?\s*(?:\([^()]*+\)\s+)?(?P<result>[^\s:]+?(?=\s+=)|[^\s:=]++)\s*=\s*"
FORMS = {
    "functions": re.compile(rf"{_HEAD}(?P<kind>\w++)\s*\((?P<inside>[^:]*)\)\s*(?::{_POINTS})?\s*"),
    "pwl": re.compile(rf"{_HEAD}(?P<inside>\S++)\s+(?P<before>{_SIGNED}){_POINTS}\s*(?P<after>{_SIGNED})\s*"),
    "pwlobj": re.compile(rf"\s*(?P<inside>[^\s:]++)\s*:{_POINTS}\s*"),
}
EXAMPLES = {"functions": "r = MAX ( x , y )", "pwl": "y = x 0.5 (0, 0) (2, 6) 2", "pwlobj": "x: (0, 0) (2, 6)"}


def read_general(section: str, tokens: Tokens, draft: Draft) -> None:
    """Read one of those sections. A statement may go on over several lines."""
    statements: list[tuple[int, list[str]]] = []
    for at in tokens.first[:-1].nonzero()[0].tolist():
        text = tokens.whole_line(at)
        if not statements or (":" if section == "pwlobj" else "=") in text:
            statements.append((tokens.line(at), []))
        statements[-1][1].append(text)
    if tokens.kind(len(tokens)) == "e":
        raise draft.source.cut_off("End")
    for line, texts in statements:
        _read_statement(section, " ".join(texts), line, draft, tokens.lexicon.dialect.writes_any_name)


def _read_statement(section: str, text: str, line: int, draft: Draft, any_name: bool) -> None:
    source, listed = draft.source, draft.constructs.general
    if (match := FORMS[section].fullmatch(text)) is None:
        message = f"expected a statement such as {EXAMPLES[section]}, but found {quoted(text.strip())}; correct it."
        raise source.error(line, message)
    parts = match.groupdict()
    kind, inside = parts.get("kind", "PWL").upper(), parts["inside"]
    if kind == "NORM" and (norm := re.match(r"\s*(\S+?)(?:\.0*)?\s*\)\s*\(", inside)):
        kind, inside = f"NORM {norm[1].upper().removesuffix('INITY')}", inside[norm.end() :]
    general = check_kind(General(parts.get("name") or f"g{len(listed)}", kind, line), source)
    general.numbers = list(map(_number, re.findall(_SIGNED, parts["points"] or "")))
    general.slopes = [_number(parts[end]) for end in ("before", "after") if end in parts]
    if general.numbers and kind != "PWL":
        raise general.error(source, f"has points, which {kind} does not take; correct it.")

    def column(word: str) -> int:
        if word not in draft.columns and not re.fullmatch(r"\S+" if any_name else r"[^\s\d.+\-*^][^\s+\-*^]*", word):
            raise general.error(source, f"has the operand {quoted(word)}; give a variable's name.")
        return draft.column(word)

    if section == "pwlobj":
        general.name = inside
        draft.add_piecewise_cost(general, column(inside))
        return
    general.result = column(parts["result"])
    for word in _operands(inside):
        if word not in draft.columns and re.fullmatch(_SIGNED, word) and kind != "PWL":
            general.numbers.append(_number(word))
        else:
            general.operands.append(column(word))
    listed.append(general)


def _number(text: str) -> float:
    return float("".join(text.split()))


def _operands(text: str) -> list[str]:
    """Split at the commas that are outside a name's own brackets."""
    words, depth = list[str](), 0
    for piece in text.split(",") if text.strip() else ():
        words.append(f"{words.pop()},{piece}" if depth > 0 and not piece[:1].isspace() else piece)
        depth = len(re.findall(r"[(\[]", words[-1])) - len(re.findall(r"[)\]]", words[-1]))
    return [word.strip() for word in words]
