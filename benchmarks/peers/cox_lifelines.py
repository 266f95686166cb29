"""lifelines on a CSV of time, status and covariates; reading the file is not timed."""

import json
import sys
import time

import pandas as pd
from lifelines import CoxPHFitter

rows = pd.read_csv(sys.argv[1])
start = time.perf_counter()
estimates = CoxPHFitter().fit(rows, "time", "status").params_.tolist()
print(json.dumps({"seconds": time.perf_counter() - start, "estimates": estimates}))
