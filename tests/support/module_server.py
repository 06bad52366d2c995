"""A `kikitori serve` process on loopback, for tests."""

import re
import subprocess
import sys
import threading
from contextlib import contextmanager

SERVE = [sys.executable, "-m", "kikitori", "serve"]


@contextmanager
def serving(*options, **popen):
    """Start a server, and give the block its process and its ports. It must end without a traceback."""
    command = [*SERVE, "--port", "0", "--adinnet-port", "0", *map(str, options)]
    with subprocess.Popen(command, stderr=subprocess.PIPE, encoding="utf-8", **popen) as process:
        try:
            ready = next(line for line in process.stderr if line.startswith("Serving on 127.0.0.1"))
            log = []
            reader = threading.Thread(target=lambda: log.extend(process.stderr))
            reader.start()
            yield process, *map(int, re.findall(r"port (\d+)", ready))
        finally:
            process.terminate()
            process.wait(30)
        reader.join()
        assert "Traceback" not in "".join(log), "".join(log)
