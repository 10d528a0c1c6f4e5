"""Where samples lie in a file, and how they are packed."""
