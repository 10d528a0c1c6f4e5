"""Tiles to payloads and back, whether they hold samples, JPEG streams, small files or plain bytes."""
