"""Compile the kernels of a first run while the package is built. No C compiler is involved."""

import subprocess
import sys

from hatchling.builders.hooks.plugin.interface import BuildHookInterface


class KernelHook(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, list[str]]) -> None:
        # If this fails the package still works, and compiles each kernel on first use.
        subprocess.run([sys.executable, "-m", "studies.command.prebuild"], cwd=self.root)
        build_data["artifacts"].append("/function_spaces/support/jit/built")
