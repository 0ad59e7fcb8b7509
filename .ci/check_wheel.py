"""Install the built wheel outside the checkout, check every example from it, and run those named as arguments."""

import site
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
LAYERS = ("data", "inference", "simulate", "reports")
EXAMPLES = """
import sys
import firmrisk
from firmrisk.workflows.init import EXAMPLES

assert firmrisk.__file__.startswith(sys.prefix), firmrisk.__file__
for name in EXAMPLES:
    study = firmrisk.init(name, name)
    if name not in ("default-curve", "default-rates", "book"):  # Theirs is no study that runs by itself.
        firmrisk.check(study)
for name in sys.argv[1:]:
    run = firmrisk.run(f"{name}/study.toml", f"{name}/run")
    assert run.verdict != "fail" and (run.folder / "report.html").is_file(), run.checks
    print(f"The {name} example runs from the wheel: {run.verdict}", flush=True)
"""


def files(folder):
    found = (path.relative_to(folder) for path in folder.rglob("[!.]*") if path.is_file())
    return {path for path in found if "__pycache__" not in path.parts}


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
        strays = [name for name in (*LAYERS, "tests") if (packages / name).exists()]
        assert not strays, f"the wheel installs more than firmrisk: {strays}"
        sources = files(ROOT / "firmrisk") | {
            layer / name for layer in map(Path, LAYERS) for name in files(ROOT / layer)
        }
        missing = sources - files(packages / "firmrisk")
        assert not missing, f"the wheel lacks {sorted(map(str, missing))}"
        # The dependencies are borrowed. A plain path does not bring along the editable install of the checkout.
        (packages / "dependencies.pth").write_text(site.getsitepackages()[0])
        call(folder / "venv/bin/firmrisk", "--version")
        call(folder / "venv/bin/python", "-c", EXAMPLES, *sys.argv[1:])


if __name__ == "__main__":
    main()
