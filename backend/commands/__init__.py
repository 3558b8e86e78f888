"""The subcommands of `humor`. Each imports its own libraries, so help and refusals are quick."""
