import json
import os
import shutil
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
FIXTURES = ROOT / "tests" / "fixtures"
DDPROJ = [sys.executable, "-m", "ddproj"]

os.environ["MPLBACKEND"] = "agg"
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's background job ignores it, as its children would


def pytest_configure(config):
    # One fresh kernel cache for the whole run, which its workers and subprocesses inherit.
    if "DDPROJ_CACHE_DIR" not in os.environ:
        folder = os.environ["DDPROJ_CACHE_DIR"] = tempfile.mkdtemp(prefix="ddproj-tests-")
        config.add_cleanup(lambda: shutil.rmtree(folder, ignore_errors=True))


def pytest_itemcollected(item):
    if "data" in item.fixturenames:
        item.add_marker("data")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")


@pytest.fixture
def data():
    if not (folder := os.environ.get("DDPROJ_DATA")):
        pytest.skip("set DDPROJ_DATA to a folder with the published data that docs/studies.md lists")
    return Path(folder)


class CommandLine:
    """Runs ddproj as a real process in a folder of its own."""

    def __init__(self, folder):
        self.folder = folder

    def __call__(self, line, status=0, env=None, disk=None, **options):
        """`disk` is the most bytes that a file may hold, as if the disk then filled."""
        env = os.environ | (env or {})
        if disk is not None:
            import resource

            options["preexec_fn"] = lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (disk, disk))
            # The limit would also cut short the files of coverage and of Python's bytecode.
            env = {name: value for name, value in env.items() if not name.startswith("COVERAGE_")}
            env["PYTHONDONTWRITEBYTECODE"] = "1"
        done = subprocess.run(
            [*DDPROJ, *line.split()],
            cwd=self.folder,
            env=env,
            capture_output=True,
            text=True,
            timeout=300,
            **options,
        )
        assert done.returncode == status, done.stderr
        assert "Traceback" not in done.stderr
        return done

    def json(self, line):
        return json.loads(self(f"{line} --json").stdout, parse_constant=pytest.fail)

    def start(self, line):
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        return subprocess.Popen([*DDPROJ, *line.split()], cwd=self.folder, text=True, **pipes)


@pytest.fixture
def cli(tmp_path):
    return CommandLine(tmp_path)
