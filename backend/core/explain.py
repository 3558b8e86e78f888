"""One line for the user about a failure that nothing foresaw."""

import sys


def explain(error: Exception) -> str:
    summary = f"{type(error).__name__}: {error}".splitlines()[0]
    if isinstance(error, ImportError):
        return f"{sys.executable}: lacks a package that works ({summary}). Run set-up again."
    if isinstance(error, MemoryError):
        return "The backend ran out of memory. Choose a shorter frame range."
    return f"HuMoR failed ({summary}). Please report it, with the diagnostics."
