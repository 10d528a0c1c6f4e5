"""One module for each subcommand: `configure` adds its arguments, and `run` gives its exit status."""
