"""How the time and the memory of reading text grow with the file. For Linux."""

import sys
import tempfile
from pathlib import Path

import numpy as np
from analysis import timed

READ = """
import sys, time, uf2jax
load = uf2jax.load_data
start = time.perf_counter()
sys.argv[1:] and load(sys.argv[1], delay_unit="ps", spectral_unit="nm")
print(time.perf_counter() - start)
"""

if __name__ == "__main__":
    _, idle, _ = timed(sys.executable, "-c", READ)
    with tempfile.TemporaryDirectory() as folder:
        for count in (1000, 10_000):
            table = np.random.default_rng(0).normal(size=(count + 1, 1001))
            table[0], table[:, 0] = np.linspace(400, 800, 1001), np.r_[0, np.arange(count) - 5]
            np.savetxt(file := Path(folder, "map.csv"), table, "%.5f", ",")
            _, peak, seconds = timed(sys.executable, "-c", READ, file)
            size = file.stat().st_size / 1e6
            print(f"{size:.1f} MB: {float(seconds):.2f} s, {peak - idle:.3f} GB beyond the imports")
