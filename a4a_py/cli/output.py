"""Printing that cannot cost the user a command's files."""

import errno
import os
import sys


def show(text: str) -> None:
    """Print, and go on if the reader has left, as `head` does."""
    try:
        print(text, flush=True)
    except OSError as error:
        if not isinstance(error, BrokenPipeError) and error.errno != errno.EINVAL:  # as on Windows
            raise
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
