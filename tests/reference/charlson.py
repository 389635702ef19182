"""Rewrite charlson.json from pycomorb, an independent library. Run: python -m tests.reference.charlson

It needs `pip install pycomorb`. The persons are synthetic.
"""

import json
from importlib.metadata import version

import numpy as np
import pandas as pd
import pycomorb

from tests.helpers import REFERENCE
from tests.models.code_tables import every_code, fingerprint


def by_pycomorb(codes, icd, weights):
    options = {"implementation": "quan", "icd_version": f"icd{icd}", "weights": weights}
    scores = pycomorb.comorbidity("charlson", codes.assign(age=20), **options)
    return pd.DataFrame(scores).set_index("id").sort_index().filter(like="Score").iloc[:, -1].to_numpy(dtype=int)


def main():
    result, random = {"pycomorb": version("pycomorb")}, np.random.default_rng(1)
    for icd in (9, 10):
        codes = every_code(icd)
        alone = pd.DataFrame({"id": range(len(codes)), "code": codes})
        scores = {weights: by_pycomorb(alone, icd, weights) for weights in ("charlson", "quan")}
        # Each kind of score is as likely, so that mild and severe forms often meet.
        kind = 10 * scores["charlson"] + scores["quan"]
        chance = 1 / np.bincount(kind)[kind]
        persons = random.choice(codes, (150, 5), p=chance / chance.sum())
        rows = pd.DataFrame({"id": np.repeat(range(150), 5), "code": persons.ravel()})
        result[f"icd{icd}"] = {
            "every_code": {weights: fingerprint(values) for weights, values in scores.items()},
            "persons": [" ".join(person) for person in persons],
            "scores": by_pycomorb(rows, icd, "charlson").tolist(),
        }
    (REFERENCE / "charlson.json").write_text(json.dumps(result) + "\n", encoding="utf-8")


if __name__ == "__main__":
    main()
