"""From the bytes of a study, data or model file to its text."""

import math
import re

import charset_normalizer

# Unicode, and the Western code pages of Windows and the Mac. In a table of numbers there are too
# few letters to tell these from other code pages, some of which would also swallow a digit.
_ENCODINGS = [
    *("ascii", "utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32"),
    *("cp1252", "mac_roman"),
]


def decode_text(content: bytes) -> str:
    """Return a file's text with plain line ends. Any bytes give some text."""
    # Formulas look like noise to the library, so no reading is rejected for that. Nor does it heed
    # a declared encoding, since a study file declares that of its data.
    readings = charset_normalizer.from_bytes(
        content, cp_isolation=_ENCODINGS, threshold=math.inf, preemptive_behaviour=False
    )
    return plain_lines(str(readings.best()))


def plain_lines(text: str) -> str:
    """Return a text with plain line ends, and without the marks of its start and end."""
    return re.sub("\r+\n|\r", "\n", text).replace("\ufeff", "").rstrip("\x1a\0")
