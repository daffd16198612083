"""The soak at length. It stops at the first thing that is lost, and then keeps its folder."""

import argparse
import math
import shutil
import tempfile
from pathlib import Path

from tests.support.soak import Soak
from tests.support.soak_plant import SoakPlant

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--minutes", type=float, default=math.inf, help="begin no round after this long")
    options = parser.parse_args()
    folder = Path(tempfile.mkdtemp(prefix="soak-"))
    print(f"The store and the logs are in {folder}", flush=True)
    with SoakPlant(folder) as plant:
        plant.start()
        soak = Soak(plant, options.seed)
        soak.run(options.faults, 60.0 * options.minutes)
        print(soak.summary(), *(f"{count:5} {name}" for name, count in sorted(soak.counts.items())), sep="\n")
    shutil.rmtree(folder)
