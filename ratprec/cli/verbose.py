"""``-v``: the library's log on stderr."""

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager

import click


def verbose_option() -> click.Option:
    return click.Option(
        ["-v", "--verbose"],
        is_flag=True,
        expose_value=False,
        callback=_show_log,
        help="Show the routes, solvers, poles and iterations on stderr.",
    )


def _show_log(ctx: click.Context, param: click.Parameter, wanted: bool) -> None:
    if wanted and "ratprec.verbose" not in ctx.meta:  # it may be given before and after the subcommand
        ctx.meta["ratprec.verbose"] = True
        ctx.find_root().with_resource(_log_on_stderr())


class _Handler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        # Looked up for each line, since a progress bar stands in for stderr while it runs.
        print(f"ratprec: {self.format(record)}", file=sys.stderr)


@contextmanager
def _log_on_stderr() -> Iterator[None]:
    logger, handler = logging.getLogger("ratprec"), _Handler()
    level = logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
