"""The verbs that give a user something to start from: `examples` and `new`."""

import re
import shlex
from pathlib import Path

from function_spaces.support.errors import InputError, suggest
from sensitivity.formats.foreign import refuse_foreign
from studies.command import terminal
from studies.keys.study_file import EXAMPLES, examples, is_model_file, read_study

_TEMPLATE = Path(__file__).with_name("new_study.toml")


def list_examples() -> None:
    """Print each bundled study's name and title."""
    titles = {name: read_study(path)[0].get("title", "") for name, path in examples().items()}
    terminal.columns(titles.items())
    terminal.say(
        "\nRun one with `structsens run NAME`; copy one with `structsens new --from NAME`."
    )


def new(path: Path, example: str | None) -> None:
    """Write the commented study, a model's file as a study, or an example with its data."""
    imported = example is not None and is_model_file(Path(example))
    if example is not None and example not in examples() and not imported:
        refuse_foreign(Path(example).name)
        remedy = f"{suggest(example, examples())} Or name a .xml, .sbml, .ant or .ode file"
        raise InputError("--from", f"there is no example '{example}'", remedy)
    if path.is_dir():
        path = path / "study.toml"
    path = path if path.suffix else path.with_suffix(".toml")
    if example and imported:
        text, example = _study_of(Path(example)), None
    else:
        text = (examples()[example] if example else _TEMPLATE).read_text(encoding="utf-8")
    files = {path: text.encode()}
    for name in re.findall(r'\b(?:file|table)\s*=\s*"([^"]+)"', text) if example else ():
        copy, content = path.parent / name, (EXAMPLES / name).read_bytes()
        if not (copy.is_file() and copy.read_bytes() == content):
            files[copy] = content
    try:
        for target in files:
            if target.exists():
                raise InputError(str(target), "this file exists", "Choose another name or folder")
        for target, content in files.items():
            target.parent.mkdir(parents=True, exist_ok=True)
            with target.open("xb") as file:
                file.write(content)
    except (PermissionError, FileExistsError, NotADirectoryError) as error:
        cause = f"it cannot be written ({error.strerror})"
        raise InputError(str(path), cause, "Choose another name or folder") from None
    terminal.say(f"Wrote {', '.join(map(str, files))}. Edit it, then:")
    for verb in ("check", "run"):
        terminal.say(f"  structsens {verb} {shlex.quote(str(path))}")


def _study_of(path: Path) -> str:
    from studies.reading.decoding import load_model_file
    from studies.results.model_text import study_text

    return study_text(load_model_file(path, "--from").description(), path.name)
