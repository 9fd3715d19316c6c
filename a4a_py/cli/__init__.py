"""The `a4a` command: parse, call the library, print."""
