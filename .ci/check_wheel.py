"""Install the built wheel outside the checkout, and run every example from it."""

import site
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
EXAMPLES = """
import sys
import firmrisk
from firmrisk.models import NAMES

assert firmrisk.__file__.startswith(sys.prefix), firmrisk.__file__
for name in NAMES:
    run = firmrisk.run(firmrisk.init(name, name), f"{name}/run")
    assert run.verdict != "fail" and (run.folder / "report.html").is_file(), run.checks
    print(f"The {name} example runs from the wheel: {run.verdict}", flush=True)
"""


def main():
    with tempfile.TemporaryDirectory() as scratch:

        def call(*command):
            subprocess.run([*map(str, command)], cwd=scratch, check=True)

        # Built by way of the source distribution, so that a file which it lacks is missed here too.
        call(sys.executable, "-m", "build", "--quiet", "--outdir", "dist", ROOT)
        call(sys.executable, "-m", "venv", "venv")
        folder = Path(scratch)
        call(folder / "venv/bin/pip", "install", "--quiet", "--no-deps", *folder.glob("dist/*.whl"))
        packages = next(folder.glob("venv/lib/*/site-packages"))
        strays = [name for name in ("data", "inference", "simulate", "reports", "tests") if (packages / name).exists()]
        assert not strays, f"the wheel installs more than firmrisk: {strays}"
        # The dependencies are borrowed. A plain path does not bring along the editable install of the checkout.
        (packages / "dependencies.pth").write_text(site.getsitepackages()[0])
        call(folder / "venv/bin/firmrisk", "--version")
        call(folder / "venv/bin/python", "-c", EXAMPLES)


if __name__ == "__main__":
    main()
