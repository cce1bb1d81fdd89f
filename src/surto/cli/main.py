"""The process: its streams, its exit status, and how it reports an error."""

import gc
import os
import sys

from typer.main import get_command

from surto.cli.commands import app
from surto.cli.streams import forgiving
from surto.errors import SurtoError


def main() -> None:
    sys.stdout, sys.stderr = forgiving(sys.stdout), forgiving(sys.stderr)
    gc.set_threshold(1_000_000)  # importing and compiling make millions of objects that live to the end
    status = execute(sys.argv[1:])
    if status == INTERRUPTED:
        print("Stopped.", file=sys.stderr, flush=True)
        os._exit(status)  # without waiting for a thread that is compiling
    gc.freeze()
    sys.exit(status)


INTERRUPTED = 130


def execute(args: list[str]) -> int:
    """Run one command line, and give its exit status."""
    try:
        get_command(app).main(args, prog_name="surto")
    except SurtoError as error:
        print(error, file=sys.stderr)
        return 2
    except MemoryError:
        print("There is not enough free memory. Ask for fewer runs or times, or keep less.", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return INTERRUPTED
    except SystemExit as stop:
        return int(stop.code or 0)
    return 0
