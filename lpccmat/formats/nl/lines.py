"""The lines of an AMPL ``.nl`` text file, and the numbers on them."""

from lpccmat.formats.source import FileError, Source, quoted

CUT_OFF = "the file ends early, so it may be cut off. Write it again."


class Lines:
    """Hands out the lines without their comments. ``number`` is that of the last."""

    def __init__(self, source: Source) -> None:
        self.source, self.number = source, 0
        self._lines = ((number, text) for number, line in source.lines() if (text := line.partition("#")[0].strip()))

    def error(self, message: str) -> FileError:
        return self.source.error(self.number, message)

    def next(self) -> str:
        """Return the next line, or nothing at the end."""
        self.number, text = next(self._lines, (self.number, ""))
        return text

    def take(self) -> str:
        if not (text := self.next()):
            raise self.error(CUT_OFF)
        return text

    def numbers(self, text: str, least: int, most: int = 0) -> list[float]:
        """Return the numbers of a line, of which there must be ``least``, or from that to ``most``."""
        is_plain = text.isascii() and "_" not in text and "a" not in text.lower()  # Python reads 1_0 and nan too
        try:
            values = [*map(float, text.split(None, most or least))] if is_plain else []
        except ValueError:
            values = []
        if not least <= len(values) <= (most or least):
            raise self.error(f"expected {least} number{'s' * (least != 1)}, but found {quoted(text)}; write it again.")
        return values

    def whole(self, value: float, limit: float, what: str) -> int:
        """Return a count or a position, which must be below the limit."""
        if not (0 <= value < limit and value.is_integer()):
            raise self.error(f"{value:g} is out of range for {what}; the file is damaged, so write it again.")
        return int(value)
