"""Writes ``fokkerplanck/one_asset/generated``. Run it with ``python -m symbolic.generator``."""
