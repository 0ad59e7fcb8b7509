"""Benchmarks of speed, memory and accuracy. Run one from the project's root: ``python -m benchmarks.NAME``."""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))  # For the synthetic data in `support`.
