"""`python -m a4a_py`, the same as the `a4a` command."""

from a4a_py.cli.app import main

if __name__ == "__main__":
    main()
