"""Headless Chromium, cut off from the network."""

import os
import shutil
import subprocess

BROWSER = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
FLAGS = (
    "--headless",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-dev-shm-usage",
    "--disable-gpu",
    "--disable-quic",
    "--disable-sync",
    "--no-first-run",
    "--host-resolver-rules=MAP * ~NOTFOUND",
)


def chromium(page, scratch, *flags):
    """Open a local page, and return what the browser prints."""
    as_root = ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    command = [BROWSER or "chromium", *FLAGS, *as_root, *flags, f"--user-data-dir={scratch / 'profile'}"]
    return subprocess.run([*command, page.absolute().as_uri()], capture_output=True, check=True, timeout=300).stdout
