"""A simulated registry as it might arrive: a workbook whose names and codes say nothing."""

import io

import numpy as np
import pandas as pd

from tests.cohorts import illness_death


def unhelpful_table(size=400):
    """V2 is age, V3 stage and V4 a 0/1 treatment. V5 and V6 are relapse, V7 and V8 death.

    Times are in days. In V6, 2 is a relapse and 1 is none. In V8, M is a death and L is none.
    """
    frame, _ = illness_death(size, seed=3)
    rng = np.random.default_rng(3)
    return pd.DataFrame(
        {
            "V1": frame["id"],
            "V2": (60 + 10 * frame["x1"]).round(),
            "V3": pd.cut(frame["x2"], [-9, -0.5, 0.5, 9], labels=["A", "B", "C"]).astype(str),
            "V4": rng.integers(2, size=size),
            "V5": np.ceil(90 * frame["rec_time"]),
            "V6": frame["rec"] + 1,
            "V7": np.ceil(90 * frame["death_time"]),
            "V8": frame["death"].map({0: "L", 1: "M"}),
        }
    )


def as_workbook(frame):
    content = io.BytesIO()
    frame.to_excel(content, index=False, engine="openpyxl")
    return content.getvalue()
