"""Makes Python load `kikitori._native` from the folder KIKITORI_NATIVE_DIR, and all else from where it is installed.

`make test-compilers` puts this folder on PYTHONPATH, so it applies to the commands that tests start too. The path
alone would not do: an editable install finds its modules through an import hook, which comes before the path.
"""

import os
import sys
from importlib.machinery import PathFinder


class NativeFinder:
    @staticmethod
    def find_spec(name, path=None, target=None):
        if name != "kikitori._native":
            return None
        folder = os.environ["KIKITORI_NATIVE_DIR"]
        spec = PathFinder.find_spec(name, [folder])
        if spec is None:  # returning None would let the installed extension stand in
            raise ImportError(f"{folder} holds no build of {name}")
        return spec


sys.meta_path.insert(0, NativeFinder)
