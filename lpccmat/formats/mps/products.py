"""The quadratic sections of an MPS file.

QCMATRIX is the sum of its lines. The others have Q in x'Qx / 2: QMATRIX all of it, QUADOBJ and QSECTION one triangle.
"""

from lpccmat.formats.constructs import ProductRow
from lpccmat.formats.draft import Draft
from lpccmat.formats.mps.lines import Lines, position, value
from lpccmat.support.decimals import over

TRIANGLES = ("QSECTION", "QUADOBJ")


def read_products(lines: Lines, section: str, product: ProductRow, draft: Draft) -> bool:
    """Add to a row's products, and say whether they are listed the other way, which tools read at different scales."""
    listed = set()
    for k, (number, fields) in enumerate(lines):
        if len(fields) != 3:
            raise lines.malformed(k, "two columns and a value")
        i, j = (position(name, draft.columns, "column", lines.source, number) for name in fields[:2])
        is_halved = section == "QMATRIX" or (section in TRIANGLES and i == j)
        product.add(i, j, over(value(fields[2], lines.source, number), 2.0 if is_halved else 1.0))
        listed.add((i, j))
    return any(((j, i) in listed) == (section in TRIANGLES) for i, j in listed if i != j)
