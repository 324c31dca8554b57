"""The sections GENCONS and PWLOBJ of Gurobi's MPS files, and PWLNAM and PWLCON of CPLEX's.

GENCONS                   PWLOBJ              PWLNAM
 MAX name      PWL name       x  0  0          name  y  x  slope  slope
    result        x  y        x  2  6         PWLCON
    x             0  0                         name  0  0
    1.5           2  6                         name  2  6
"""

from lpccmat.formats.draft import Draft
from lpccmat.formats.general import KINDS, General, check_kind
from lpccmat.formats.mps.lines import Lines, is_number, position, value
from lpccmat.formats.source import quoted


class GeneralReader:
    def __init__(self, draft: Draft) -> None:
        self._source, self._draft, self._listed = draft.source, draft, draft.constructs.general
        self._named: dict[tuple[str, str], General] = {}
        self._section = ""

    def read(self, section: str, lines: Lines) -> None:
        """Read one of those sections."""
        self._section = section
        if section == "GENCONS":
            return self._constraints(lines)
        for number, fields in lines:
            self._require(number, fields, 5 if section == "PWLNAM" else 3)
            name, key = fields[0], ("PWLOBJ" if section == "PWLOBJ" else "PWLNAM", fields[0])
            numbers = [value(text, self._source, number) for text in fields[-2:]]
            if section == "PWLNAM":
                y, x = (self._column(each, number) for each in fields[1:3])
                self._listed.append(general := General(name, "PWL", number, y, [x], slopes=numbers))
                self._named[key] = general
                continue
            if key not in self._named and section == "PWLCON":
                raise self._source.error(number, f"the function {quoted(name)} is not in PWLNAM; add it there.")
            if key not in self._named:
                self._named[key] = General(name, "PWL", number)
                self._draft.add_piecewise_cost(self._named[key], self._column(name, number))
            self._named[key].numbers += numbers
        return None

    def _constraints(self, lines: Lines) -> None:
        general, source = None, self._source
        for k, (number, fields) in enumerate(lines):
            is_data = fields[0] in self._draft.columns or is_number(fields[0])
            is_kind = fields[0].upper() in (*KINDS, "NORM")
            # A column may itself be called MAX; then the indentation tells.
            is_head = len(fields) > 1 and (is_kind or not is_data) and lines.indent(k) < 2
            if general is None or (is_kind and not is_data) or is_head:
                self._close(general)
                words = [word.upper().removesuffix(".0") for word in fields[: 1 + (fields[0].upper() == "NORM")]]
                name = fields[len(words)] if fields[len(words) :] else f"g{len(self._listed)}"
                self._listed.append(general := check_kind(General(name, " ".join(words), number), source))
                continue
            self._require(number, fields, 1 + (general.kind == "PWL"))
            if general.result is None:
                *general.operands, general.result = (self._column(name, number) for name in fields)
            elif general.kind == "PWL" or (fields[0] not in self._draft.columns and is_number(fields[0])):
                general.numbers += [value(text, source, number) for text in fields]
            else:
                general.operands.append(self._column(fields[0], number))
        self._close(general)

    def _close(self, general: General | None) -> None:
        if general is not None and general.result is None:
            raise general.error(self._source, "has no variables; add them, or remove it.")

    def _require(self, number: int, fields: list[str], count: int) -> None:
        if len(fields) != count:
            message = f"expected {count} field{'s' * (count > 1)} in {self._section}"
            raise self._source.error(number, f"{message}, but found {quoted(' '.join(fields))}; correct the line.")

    def _column(self, name: str, number: int) -> int:
        return position(name, self._draft.columns, "column", self._source, number)
