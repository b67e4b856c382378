"""The examples in the README and the guides run as written."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
RUNNERS = {"sh": ["sh", "-ec"], "python": [sys.executable, "-c"]}


@pytest.mark.parametrize("page", ["README.md", "docs/how-to.md", "docs/library.md"])
def test_the_examples_run(tmp_path, page):
    shutil.copytree(ROOT / "corpora", tmp_path / "corpora")
    path = os.pathsep.join([os.path.dirname(sys.executable), os.environ["PATH"]])
    environment = {name: value for name, value in os.environ.items() if name != "DEDUP_INDEX"}
    blocks = re.findall(r"^```(\w+)\n(.*?)^```", (ROOT / page).read_text("utf-8"), re.M | re.S)
    shown = ""
    for language, code in blocks:
        if language == "text":
            assert code in shown
        elif not code.startswith("pip install"):  # scripts/test has just done that
            done = subprocess.run(
                [*RUNNERS[language], code],
                cwd=tmp_path,
                env=environment | {"PATH": path},
                capture_output=True,
                text=True,
            )
            assert done.returncode == 0, f"{code}\n{done.stderr}"
            shown = done.stdout
    assert blocks
