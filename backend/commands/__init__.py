"""The subcommands of `humor`. Each imports its own libraries, so help and refusals are quick."""

from ..core.memory import reuse_freed_memory
from ..core.threads import limit_library_threads

limit_library_threads()
reuse_freed_memory()
