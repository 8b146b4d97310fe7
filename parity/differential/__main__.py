"""Compare random models with R's recorded -2 log-likelihoods; ``--record N`` first runs R on seeds 1 to N."""

import argparse
import json
import sys
from collections import Counter

from parity.differential.compare import RECORDED, in_r, recorded, verdict

parser = argparse.ArgumentParser(prog="python -m parity.differential", description=__doc__)
parser.add_argument("--record", type=int, metavar="N", help="needs R with msm 1.8.2 and jsonlite")
count = parser.parse_args().record
if count:
    versions, values = in_r(range(1, count + 1))
    RECORDED.write_text(json.dumps({"versions": versions, "minus2loglik": values}, indent=0) + "\n", encoding="utf-8")
verdicts = {seed: verdict(seed, value) for seed, value in recorded().items()}
for name, number in Counter(verdicts.values()).most_common():
    print(f"{number:4d}  {name}")
unexplained = [seed for seed, name in verdicts.items() if name == "unexplained"]
sys.exit(f"Unexplained seeds: {unexplained}" if unexplained else 0)
