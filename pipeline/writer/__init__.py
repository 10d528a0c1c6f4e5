"""What every command that writes an archive does: commit to its log, keep its catalogue, and add parity."""
