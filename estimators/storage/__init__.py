"""Results in files: a zip archive of JSON and NumPy arrays, with no pickle in it."""

from estimators.storage.archive import read, save
from estimators.storage.atomic import write_atomically

__all__ = ["read", "save", "write_atomically"]
