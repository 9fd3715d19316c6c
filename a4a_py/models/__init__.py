"""Dynamics and observations, each behind the one protocol in `protocol.py`."""
