"""The `structsens` command. Each verb imports what it needs, so that help appears at once."""

import errno
import gc
import os
import signal
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

from function_spaces.support.errors import InputError, SolveError, shorten
from studies.command import terminal
from studies.drawing.process import drawing_queue

app = typer.Typer(
    name="structsens",
    help="Which predictions of a dynamical model hold for every function of a given shape?\n\n"
    "Start with: structsens audit MODEL, or structsens run predator_allee",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)

_Study = Annotated[str, typer.Argument(help="A study file, or the name of an example.")]
_Out = Annotated[
    Path | None,
    typer.Option("--out", "-o", metavar="DIR", help="Where to write.  [default: results/NAME]"),
]
_Workers = Annotated[
    int | None, typer.Option(metavar="N", help="Local processes.  [default: every core]")
]
_Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Compute on this Dask scheduler's cluster.")
]
_Pdf = Annotated[bool, typer.Option("--pdf", help="Also write each figure as PDF.")]


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"structsens {version('structsens')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    pass


@app.command()
def audit(
    model: Annotated[
        str,
        typer.Argument(help="A study; an SBML, Antimony or XPPAUT file; or a folder of them."),
    ],
    out: _Out = None,
    up_to: Annotated[
        float | None, typer.Option(metavar="X", help="The widest band searched.  [default: 0.5]")
    ] = None,
    band: Annotated[
        float | None, typer.Option(metavar="X", help="The band of the effects.  [default: 0.05]")
    ] = None,
    bend: Annotated[
        float | None, typer.Option(metavar="X", help="The freedom of curvature.  [default: 1]")
    ] = None,
    linear: Annotated[
        bool | None, typer.Option(help="Whether mass-action factors are terms.  [default: linear]")
    ] = None,
    effort: Annotated[
        float | None,
        typer.Option(metavar="X", help="The work allowed, as a multiple.  [default: 1]"),
    ] = None,
    claim: Annotated[
        list[str] | None,
        typer.Option(metavar="TEXT", help='A claim to audit, as "period < 26". May be repeated.'),
    ] = None,
    limit: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="The time for each model of a folder.")
    ] = None,
    workers: _Workers = None,
    scheduler: _Scheduler = None,
    pdf: _Pdf = False,
) -> None:
    """Find the formulas on which a model's behaviour, or a claim about it, hangs."""
    keys = {"up_to": up_to, "band": band, "bend": bend, "linear": linear, "effort": effort}
    given = {key: value for key, value in keys.items() if value is not None}
    where: dict[str, Any] = {"workers": workers, "scheduler": scheduler, "pdf": pdf}
    with _exit_status(resumable=True), drawing_queue(workers) as queue:
        from studies.command import commands

        commands.audit(model, out, queue, limit, claim or [], **where, **given)


@app.command()
def run(
    study: _Study,
    out: _Out = None,
    workers: _Workers = None,
    scheduler: _Scheduler = None,
    pdf: _Pdf = False,
) -> None:
    """Run a study, and write its tables, figures and report.

    After an interruption, the same command goes on from where it stopped.
    """
    with _exit_status(resumable=True), drawing_queue(workers) as queue:
        from studies.command import commands

        commands.run(study, out, queue, workers=workers, scheduler=scheduler, pdf=pdf)


@app.command()
def examples() -> None:
    """List the bundled studies, which run by name."""
    with _exit_status():
        from studies.command import starting

        starting.list_examples()


@app.command()
def new(
    path: Annotated[Path, typer.Argument(help="The file to create.")] = Path("study.toml"),
    example: Annotated[
        str | None,
        typer.Option(
            "--from",
            metavar="SOURCE",
            help="Copy an example, or write out an SBML, Antimony or XPPAUT file.",
        ),
    ] = None,
) -> None:
    """Write a commented study to start from."""
    with _exit_status():
        from studies.command import starting

        starting.new(path, example)


@app.command()
def check(
    study: _Study,
    out: _Out = None,
    cost: Annotated[
        bool, typer.Option("--cost", help="Also time a few points, to estimate the run's cost.")
    ] = False,
    pdf: _Pdf = False,
) -> None:
    """Validate a study without running it, and draw its families."""
    with _exit_status():
        from studies.command import checking

        checking.check(study, out, cost, pdf)


@app.command()
def compare(
    studies: Annotated[list[str], typer.Argument(help="Two or more study files or examples.")],
    out: Annotated[Path, typer.Option("--out", "-o", metavar="DIR", help="Where to write.")] = Path(
        "results/comparison"
    ),
    workers: _Workers = None,
    scheduler: _Scheduler = None,
    pdf: _Pdf = False,
) -> None:
    """Run variants of a study, for one labelled table and figure."""
    with _exit_status(resumable=True):
        from studies.command import commands

        commands.compare(studies, out=out, workers=workers, scheduler=scheduler, pdf=pdf)


@app.command()
def report(
    folder: Annotated[Path, typer.Argument(help="A folder that a run wrote.")], pdf: _Pdf = False
) -> None:
    """Rebuild report.html from stored results."""
    with _exit_status():
        from studies.command import commands

        commands.report(folder, pdf)


@contextmanager
def _exit_status(resumable: bool = False) -> Iterator[None]:
    """End in one message, with status 2 for bad input and 1 for any other failure."""
    again = " The same command goes on from the work that was saved." if resumable else ""
    try:
        yield
        return
    except BrokenPipeError:
        raise
    except InputError as error:
        status, message = 2, f"Error: {error}"
    except SolveError as error:
        status, message = 1, f"Error: a computation failed: {str(error).rstrip('.')}."
    except MemoryError:
        status, message = 1, "Error: out of memory. Use fewer workers, draws or sweep points."
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        status, message = 1, f"Error: {place}{error.strerror or error}.{again}"
        if error.errno in (errno.ENAMETOOLONG, errno.ELOOP):
            status, message = 2, f"Error: {place}{error.strerror}. Choose another path."
    except (Exception, KeyboardInterrupt) as error:
        status, message = 1, f"Interrupted.{again}" if _is_interrupt(error) else _unexpected(error)
    terminal.complain(message)
    raise typer.Exit(status)


def _is_interrupt(error: BaseException | None) -> bool:
    # Ctrl-C in compiled code arrives as the cause of a SystemError.
    while error is not None and not isinstance(error, KeyboardInterrupt):
        error = error.__cause__ or error.__context__
    return error is not None


def _unexpected(error: BaseException) -> str:
    """Return the message for a fault of our own, and keep its traceback for a bug report."""
    import tempfile
    import traceback

    cause = f"{type(error).__name__}: {shorten(str(error))}"
    notes = getattr(error, "__notes__", ())
    message = " ".join([f"Error: structsens failed unexpectedly ({cause}).", *notes])
    try:
        with tempfile.NamedTemporaryFile(prefix="structsens-", suffix=".log", delete=False) as log:
            log.write("".join(traceback.format_exception(error)).encode(errors="replace"))
    except OSError:
        return message
    return f"{message} Please report it, with the study and {log.name}"


def main() -> None:
    """Run the command."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # A batch system sends SIGTERM at its time limit; like Ctrl-C, it should save the work.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    terminal.prepare_streams()
    # Importing the libraries makes many objects and no garbage; looking for it takes a second.
    gc.set_threshold(500_000, 20, 20)
    try:
        app(prog_name="structsens")
    finally:
        gc.freeze()


if __name__ == "__main__":
    main()
