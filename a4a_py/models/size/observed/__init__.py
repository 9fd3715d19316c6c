"""A module for each kind of observation. `base.py` says what a new one must offer."""
