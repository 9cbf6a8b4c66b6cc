"""A target analysis of the perylene bisimide map by pyglotaran: `glotaran_scheme.py FILE [end]`.

It prints the fitted parameters as JSON. The scheme, weights and starting values are those that
pyglotaran's authors use for this map, and so is the limit of 30 evaluations. That stops short of
the minimum, which `end` reaches in some 400. Times are in ps. `analysis.py` runs this file with the
Python of an environment that has pyglotaran.
"""

import json
import sys

from glotaran.io import load_dataset, load_model, load_parameters
from glotaran.optimization.optimize import optimize
from glotaran.project import Scheme

FIXED = {"one": 1, "zero": 0, "to_minor": 0.8265, "to_major": 8.7635, "flash": 99, "middle": 550}
RATES = {"minor": 0.484, "major": 0.0369, "pair": 0.0193}
RESPONSE = {"zero": 1.198, "sigma": 0.0584, "slope": 0.309, "bend": -0.0834, "cubic": 0.0047}
MODEL = {
    "dataset": {"map": {"megacomplex": ["dye"], "initial_concentration": "pump", "irf": "laser"}},
    "megacomplex": {"dye": {"type": "decay", "k_matrix": ["scheme"]}},
    "k_matrix": {
        "scheme": {
            "matrix": {
                "(minor, hot)": "fixed.to_minor",
                "(major, hot)": "fixed.to_major",
                "(pair, minor)": "rate.minor",
                "(pair, major)": "rate.major",
                "(pair, pair)": "rate.pair",
                "(flash, flash)": "fixed.flash",
            }
        }
    },
    "initial_concentration": {
        "pump": {
            "compartments": ["hot", "minor", "major", "pair", "flash"],
            "parameters": ["fixed.one", "fixed.zero", "fixed.zero", "fixed.zero", "fixed.one"],
        }
    },
    "irf": {
        "laser": {
            "type": "spectral-multi-gaussian",
            "center": ["response.zero"],
            "width": ["response.sigma"],
            "dispersion_center": "fixed.middle",
            "center_dispersion_coefficients": [f"response.{x}" for x in ("slope", "bend", "cubic")],
        }
    },
    "clp_relations": [
        {"source": "minor", "target": "major", "parameter": "fixed.one", "interval": [[0, 1000]]}
    ],
    "weights": [
        {"datasets": ["map"], "global_interval": window, "value": 0.1}
        for window in ([280, 550], [720, 890])
    ],
}


def main(file: str, end: str = "") -> None:
    thorough = {"optimization_method": "Levenberg-Marquardt", "ftol": 1e-10}
    groups = {
        "fixed": [[name, x, {"vary": False}] for name, x in FIXED.items()],
        "rate": [[name, x, {"non-negative": True}] for name, x in RATES.items()],
        "response": [[name, x] for name, x in RESPONSE.items()],
    }
    scheme = Scheme(
        load_model(json.dumps(MODEL), format_name="yml_str"),
        load_parameters(json.dumps(groups), format_name="yml_str"),
        {"map": load_dataset(file)},
        maximum_number_function_evaluations=1000 if end else 30,
        **(thorough if end else {}),
    )
    result = optimize(scheme, verbose=False, raise_exception=True)
    values = {each.label: each.value for each in result.optimized_parameters.all()}
    print(json.dumps(values | {"evaluations": result.number_of_function_evaluations}))


if __name__ == "__main__":
    main(*sys.argv[1:])
