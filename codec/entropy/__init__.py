"""Entropy coders. They know nothing of images."""
