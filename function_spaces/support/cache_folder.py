"""Where compiled code is kept."""

import os
from pathlib import Path

import platformdirs


def cache_folder() -> Path:
    """Return the folder for compiled models and kernels. It may not exist, or be writable."""
    return Path(os.environ.get("STRUCTSENS_CACHE") or platformdirs.user_cache_dir("structsens"))
