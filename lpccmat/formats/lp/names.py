"""Names that look like numbers.

To CPLEX ``2x`` is 2 times x. But Gurobi, SCIP, HiGHS and PuLP write whatever names a model has, such as ``1_2``,
``3OAR60`` and ``12``. Such a word is a name wherever only a name can stand. At the start of a term, the rest of the
file decides: by its header, by where else the word stands, and by whether its letters are a variable themselves.
"""

import re
from collections import Counter

import numpy as np

from lpccmat.formats.lp.dialects import Dialect
from lpccmat.formats.lp.tokens import Tokens
from lpccmat.formats.source import quoted
from lpccmat.formats.words import NUMBER
from lpccmat.support.arrays import Bools, Ints

_NAMES = bytes.maketrans(b"kKF", b"nNN")


def coefficient_and_rest(word: str) -> tuple[float, str]:
    """Split ``2x`` as CPLEX does."""
    return (float(match[0]), word[match.end() :]) if (match := re.match(NUMBER, word)) else (1.0, word)


def settle_names(tokens: Tokens, *, objective: Bools, rows: Bools, bounds: Bools, lists: Bools) -> None:
    """Leave only names, labels and numbers, given which tokens are in which sections.

    Among the bounds, ``free`` keeps the kind ``f``, and what may be a number or a name has the kind ``i``.
    """
    sums = objective | rows
    labels = (tokens.are("ndgikf") & tokens.are(":", 1) & (sums | lists)).nonzero()[0]
    tokens.spelt(labels)
    tokens.kinds[labels] = ord("l")
    tokens.kinds[:] = np.frombuffer(tokens.letters.translate(_NAMES), np.uint8)
    tokens.kinds[(tokens.kinds == ord("f")) & ~bounds] = ord("n")
    if tokens.lexicon.dialect.writes_any_name:
        _settle_numbers(tokens, objective, rows, bounds, lists)
    if (infinite := (tokens.are("iI") & ~bounds).nonzero()[0]).size:
        is_side = (tokens.are("<>=", -1) | _leading_sides(tokens) | (lists & tokens.are(":", -1)))[infinite]
        tokens.recast(infinite[is_side], "d")
        tokens.take_as_names(infinite[~is_side])
    if tokens.has("gG"):
        _settle_glued(tokens, sums, sums | bounds | lists)


def _leading_sides(tokens: Tokens) -> Bools:
    """Say which tokens stand as the 1 does in ``c: 1 <= x``, and not as the variable in ``c: inf <= 4``."""
    ends_there = tokens.are("dDiI", 2) & (tokens.start_line(3) | tokens.are("a", 3)) & ~tokens.are("<>=DN", 3)
    return tokens.are("<>=", 1) & (tokens.are(":ah", -1) | (tokens.first & tokens.are("<>=", -2))) & ~ends_there


def _after_coefficients(tokens: Tokens) -> Bools:
    """Say which tokens follow a number that is no right-hand side and no weight."""
    return tokens.are("dD", -1) & ~(tokens.first & tokens.are("<>=:", -2))


def _settle_numbers(tokens: Tokens, objective: Bools, rows: Bools, bounds: Bools, lists: Bools) -> None:
    """Find the names that are whole numbers or decimals, in a file from a tool that writes such names."""
    lexicon, sums, unsigned = tokens.lexicon, objective | rows, tokens.kinds == ord("d")
    is_value = tokens.are("<>=^/", -1)
    # Nearly every number is a side, a weight or a coefficient.
    possible = tokens.are("dD") & ~is_value & ((sums & ~tokens.are("ndgi", 1)) | (lists & ~tokens.are(":", -1)))
    if not possible.any():
        return
    is_switch = rows & tokens.are("=", 1) & tokens.are("a", 3)
    named = possible & unsigned & ((sums & _after_coefficients(tokens)) | is_switch | (lists & ~tokens.are("<>=", 1)))
    if tokens.has("bB"):
        in_brackets = (tokens.are("bB").cumsum() > tokens.are("]").cumsum()) & sums
        named |= in_brackets & tokens.are("dD") & (tokens.are("*^", 1) | tokens.are("*", -1))
    if lexicon.dialect.omits_ones:
        alone = possible & sums & ~tokens.are("*", 1) & ~_leading_sides(tokens)
        alone[alone] = lexicon.words[tokens.places[alone]].bytes_at(0) >= ord(".")  # -3 is a number
        named |= alone & rows
        # In the objective it is a constant, unless the file has such names elsewhere.
        if (alone & objective).any() and (named.any() or _has_number_as_name(tokens, bounds, ~(sums | bounds | lists))):
            named |= alone
    if (at := named.nonzero()[0]).size:
        message = f"{quoted(tokens.text(at[0]))} is read as a variable's name, as the tool that wrote the file does."
        lexicon.source.warn("number", tokens.line(at[0]), message)
        tokens.take_as_names(at)
        limits = (bounds & unsigned).nonzero()[0]
        tokens.kinds[limits[np.isin(tokens.spelt(limits), tokens.codes[at])]] = ord("i")


def _has_number_as_name(tokens: Tokens, bounds: Bools, functions: Bools) -> bool:
    """Say whether a number stands as the 12 does in ``12 free``, ``1 <= 12 <= 4``, ``12 <= 4`` or ``12 = ABS(x)``."""
    is_bounded = tokens.are("<>=", 1) & (tokens.are("<>=", -1) | (tokens.are("dD", 2) & tokens.start_line(3)))
    return bool(
        (tokens.are("d") & ((bounds & (is_bounded | tokens.are("f", 1))) | (functions & tokens.are("=", 1)))).any()
    )


def _settle_glued(tokens: Tokens, sums: Bools, read: Bools) -> None:
    """Decide whether the words such as ``2x`` that start a term are all names, or all have a coefficient."""
    is_glued = tokens.are("gG") & read
    opens_term = sums & ~(tokens.are("g") & _after_coefficients(tokens)) & ~tokens.are("*", -1)
    opens_term &= ~(tokens.are("=", 1) & tokens.are("a", 3))
    open_, named = (is_glued & opens_term).nonzero()[0], (is_glued & ~opens_term).nonzero()[0]
    if _are_names(tokens, open_, named, read):
        tokens.recast(open_, "n")
    else:
        codes, which = np.unique(tokens.codes[open_], return_inverse=True)
        parts = [coefficient_and_rest(tokens.lexicon.texts[code]) for code in codes.tolist()]
        tokens.values[open_] *= np.array([coefficient for coefficient, _ in parts])[which]
        tokens.codes[open_] = np.array([tokens.lexicon.code(rest) for _, rest in parts], np.intp)[which]
        # What cannot be a name, as in 1.5.2x and 1/2x, stays as it is and is refused.
        tokens.recast(open_[np.array([rest[0] not in "./" for _, rest in parts], np.bool_)[which]], "n")
    tokens.recast(named, "n")


def _are_names(tokens: Tokens, open_: Ints, named: Ints, read: Bools) -> bool:
    dialect, texts = tokens.lexicon.dialect, tokens.lexicon.texts
    if dialect.writes_any_name and not dialect.omits_ones:
        return False

    def words_at(at: Ints) -> dict[str, int]:
        codes, first = np.unique(tokens.codes[at], return_index=True)
        return {texts[code]: place for code, place in zip(codes.tolist(), at[first].tolist(), strict=True)}

    variables = {texts[code] for code in np.unique(tokens.codes[tokens.are("nN") & read]).tolist()}
    names, doubtful = words_at(named), words_at(open_)
    in_functions = words_at((tokens.are("g") & ~read).nonzero()[0])
    names |= {word: at for word, at in doubtful.items() if word in in_functions}
    doubtful = {word: at for word, at in doubtful.items() if word not in names}
    rests = {word: coefficient_and_rest(word)[1] for word in [*doubtful, *names]}
    uses = Counter(rests[word] for word in doubtful if rests[word][0] not in "_./")
    products = {word: at for word, at in doubtful.items() if rests[word] in variables}
    if dialect is not Dialect.GUROBI:
        products |= {word: at for word, at in doubtful.items() if uses[rests[word]] > 1}
    if not dialect.writes_any_name:
        products |= {word: at for word, at in names.items() if rests[word] in variables}
    names |= {word: at for word, at in doubtful.items() if rests[word][0] == "_" and word not in products}
    has_names = bool(names) or dialect.omits_ones
    if products and has_names:
        word, at = min(products.items(), key=lambda item: item[1])
        apart = f"{word.removesuffix(rests[word])} {rests[word]}"
        message = f"{quoted(word)} may be a name, as this file allows, or mean {quoted(apart)}."
        raise tokens.ambiguous(at, f"{message} Put a space after a coefficient, or start the name with a letter.")
    return has_names
