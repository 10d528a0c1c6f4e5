"""What happens to samples before any model sees them: keys, levels, repeats, plane order and motion."""
