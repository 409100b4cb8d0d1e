"""Finding and reading study files."""

import os
import re
import tomllib
from pathlib import Path
from typing import Any

from function_spaces.support.errors import InputError, shorten, suggest
from function_spaces.support.text import decode_text
from sensitivity.formats.foreign import refuse_foreign

EXAMPLES = Path(__file__).parents[1] / "examples"
MAX_BYTES = 1_000_000

_SLIPS = (
    (r"\\", "Write paths with /, also on Windows"),
    (r"=\s*-?\d+,\d", "Write decimals with a point, such as 0.5"),
    (r"[=\[,]\s*-?(\.\d|\d+\.(?!\d))", "Write a digit on each side of the point, such as 0.5"),
    (r"=\s*(True|False|TRUE|FALSE)\b", "Write true and false in lower case"),
    (r"=\s*[-\d.]+\s*[/*^×%]", "Work the number out: only formulas, in quotes, are evaluated"),
    (r"^[^#]*\{[^}]*$", "Keep { … } on one line"),
)


def examples() -> dict[str, Path]:
    """Return the bundled studies by name."""
    return {path.stem: path for path in sorted(EXAMPLES.glob("*.toml"))}


def is_model_file(path: Path) -> bool:
    """Return whether a file's name is that of a model, not of a study."""
    if path.suffix in ("", ".toml"):
        return False
    from sensitivity.formats.reading import SUFFIXES

    return path.suffix.lower() in SUFFIXES


def read_study(source: str | Path) -> tuple[dict[str, Any], Path]:
    """Return the keys of a study file, a bundled example or a model's file, and its path."""
    if not isinstance(source, str | os.PathLike):
        cause = f"{shorten(repr(source))} names no file or example"
        raise InputError("the study", cause, "Give a path, or pass keys as Study(**keys)")
    path = Path(os.path.expanduser(source))
    try:
        if not path.is_file() and str(source) in examples():
            path = examples()[str(source)]
        if path.is_dir():
            raise InputError(str(path), "it is a folder", "Name a study file, such as study.toml")
        if not path.is_file():
            nearby = [*examples(), *(str(other) for other in path.parent.glob("*.toml"))]
            raise InputError(
                str(source), "there is no such study file or example", suggest(str(source), nearby)
            )
        if is_model_file(path):
            return {"model": {"file": path.name}}, path
        refuse_foreign(path.name)
        with path.open("rb") as file:
            content = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(
            str(source),
            f"it cannot be read ({error.strerror})",
            "Check the path and its permissions",
        ) from None
    if len(content) > MAX_BYTES:
        raise InputError(
            path.name,
            f"it is larger than the limit of {MAX_BYTES:,} bytes",
            "Put data in a file of their own",
        )
    text = decode_text(content)
    try:
        keys = _parse(text, path.name)
    except InputError:
        # A study may quote a model in another language, which is then not what is wrong with it.
        if not re.search(r"(?m)^\s*\[(model|parameters|functions)[].]", text):
            refuse_foreign(path.name, text)
        raise
    if not keys:
        raise InputError(path.name, "it holds no keys", "Start from `structsens new`")
    return keys, path


def _parse(text: str, place: str) -> dict[str, Any]:
    """Parse TOML, mending on each line that fails what pasting from a PDF does to it."""
    lines = text.split("\n")
    for _ in range(1000):
        try:
            return tomllib.loads("\n".join(lines))
        except (RecursionError, OverflowError):
            break
        except ValueError as error:
            match = re.search(r"\(at line (\d+), column \d+\)", str(error))
            number = int(match[1]) if match else len(lines)
            mended = _mend(lines[number - 1])
            if mended == lines[number - 1]:
                cause, remedy = _diagnose(str(error), mended)
                raise InputError(f"{place}, line {number}", cause, remedy) from None
            lines[number - 1] = mended
    raise InputError(place, "it is too deeply nested, or not TOML", "Start from `structsens new`")


def _diagnose(message: str, line: str) -> tuple[str, str]:
    """Return the cause and the remedy of a line that is not TOML."""
    if "end of document" in message and re.search("Unclosed|Unterminated", message):
        return "the file ends inside a list, a table or a quotation", "Close it"
    cause = message.partition(" (at ")[0]
    cause = cause[:1].lower() + cause[1:] + (f" in '{shorten(line)}'" if line.strip() else "")
    if re.search("Cannot (overwrite|declare)|Duplicate", message):
        return f"'{shorten(line)}' repeats a key or a table", "Give each one once"
    for pattern, remedy in _SLIPS:
        if re.search(pattern, line):
            return cause, remedy
    if "Unclosed array" in message:
        return cause, "Put a comma after each item, also on the line before, and end with ]"
    return cause, "Write key = value, with formulas in double quotes and numbers such as 0.5"


def _mend(line: str) -> str:
    """Outside strings and comments, replace typographic signs and quote keys such as β."""
    if re.fullmatch(r"\s*(```|~~~)\w*\s*", line):
        return ""
    line = re.sub(r'("[^"“”]*")|[“”„]', lambda quoted: quoted[1] or '"', line)
    parts = re.split(r"""("(?:[^"\\]|\\.)*"|'[^']*'|#.*)""", line)
    for position in range(0, len(parts), 2):
        part = re.sub("[−–]", "-", re.sub(r"[^\S\t]", " ", parts[position]))
        parts[position] = re.sub(
            r"\b\w+(?=\s*[=\].])", lambda key: key[0] if key[0].isascii() else f'"{key[0]}"', part
        )
    return "".join(parts)
