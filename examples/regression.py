"""A regression whose design matrix is rank deficient, by the pseudoinverse.

An intercept and a dummy for every site are collinear, so the normal equations are singular.
The pseudoinverse gives the fit of minimum norm. Run `python examples/regression.py`.
"""

import numpy as np

import codedinv

PLOTS, SITES = 600, 4
EFFECTS = {"rainfall": 0.8, "fertiliser": 1.5, "slope": -0.4}

rng = np.random.default_rng(0)
measured = rng.standard_normal((PLOTS, len(EFFECTS)))
dummies = np.eye(SITES)[rng.integers(SITES, size=PLOTS)]
design = np.column_stack([measured, np.ones(PLOTS), dummies])
good = measured @ list(EFFECTS.values()) + dummies @ rng.uniform(8, 12, SITES)
good += rng.normal(scale=0.5, size=PLOTS)

pseudoinverse, report = codedinv.pinv(design, full_output=True)
estimates = pseudoinverse @ good
variance = np.sum((good - design @ estimates) ** 2) / (PLOTS - report.rank)
standard_errors = np.sqrt(variance) * np.linalg.norm(pseudoinverse, axis=1)

print(f"The design has {design.shape[1]} columns and rank {report.rank}.")
for index, (name, truth) in enumerate(EFFECTS.items()):
    print(f"  {name:<12}{estimates[index]:6.3f} +- {standard_errors[index]:.3f}  (true {truth})")

np.testing.assert_allclose(estimates, np.linalg.lstsq(design, good)[0], atol=1e-10)
print("Checked against numpy.linalg.lstsq.")
