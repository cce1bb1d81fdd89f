"""The process: its streams, its exit status, and how it reports an error."""

import gc
import os
import sys
from contextlib import ExitStack

from typer.main import get_command

from surto.cli.commands import app
from surto.cli.streams import forgiving
from surto.errors import SurtoError
from surto.locale import _

INTERRUPTED = 130


def main() -> None:
    """Run the command line of this process, and exit with its status."""
    sys.stdout, sys.stderr = forgiving(sys.stdout), forgiving(sys.stderr)
    gc.set_threshold(1_000_000)  # Importing and compiling make millions of objects that live to the end.
    _hide_dask_unless_needed(sys.argv[1:])
    status = execute(sys.argv[1:])
    if status == INTERRUPTED:
        os._exit(status)  # A thread may still be compiling, and a normal exit would wait for it.
    gc.freeze()  # The collector then skips those objects as the interpreter exits.
    sys.exit(status)


def _hide_dask_unless_needed(args: list[str]) -> None:
    """Make Dask look absent to this process, unless a cluster is named.

    Wherever Dask is installed, xarray imports it to see whether an array is Dask's, which takes a third of a
    second. No array of surto's is. Once xarray has been imported, it is too late.
    """
    if "xarray" not in sys.modules and not any(arg.startswith("--scheduler") for arg in args):
        for name in ("dask", "distributed"):
            sys.modules.setdefault(name, None)  # type: ignore[arg-type]


def execute(args: list[str]) -> int:
    """Run one command line, print any error in the command's language, and return the exit status.

    The status is 2 for a `SurtoError` or a lack of memory, `INTERRUPTED` for Ctrl-C, and otherwise that of
    the `SystemExit` with which Typer always ends. The --lang flag enters its language on the exit stack,
    which keeps it active until the error has been printed.
    """
    with ExitStack() as language:
        try:
            get_command(app).main(args, prog_name="surto", obj=language)
        except SurtoError as error:
            status, message = 2, str(error)
        except MemoryError:
            status, message = (
                2,
                _("There is not enough free memory. Ask for fewer runs or times, or keep less."),
            )
        except KeyboardInterrupt:
            status, message = INTERRUPTED, ""
        except SystemExit as stop:
            status, message = int(stop.code or 0), ""
        if message or status == INTERRUPTED:
            print(message or _("Stopped."), file=sys.stderr, flush=True)
        return status
