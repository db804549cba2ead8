"""How the flows on a power grid change with the power put in at some buses, by a sparse solve.

In the DC model the bus angles satisfy B theta = p. Only a few columns of the inverse of B are
wanted, so `solve` is the call to make. Run `python examples/grid_sensitivities.py`.
"""

import numpy as np
from scipy import sparse

import codedinv

SIDE = 30  # a square mesh of buses; bus 0, the slack, absorbs whatever is put in
PLANTS = [45, 310, 464, 700, 899]

buses = np.arange(SIDE**2).reshape(SIDE, SIDE)
starts = np.concatenate([buses[:, :-1].ravel(), buses[:-1].ravel()])
ends = np.concatenate([buses[:, 1:].ravel(), buses[1:].ravel()])
identity = sparse.eye_array(buses.size, format="csr")
incidence = (identity[starts] - identity[ends])[:, 1:]  # lines by buses, without the slack
susceptances = sparse.diags_array(np.random.default_rng(0).uniform(5, 50, len(starts)))
injections = identity[1:, PLANTS].toarray()

angles, report = codedinv.solve(
    incidence.T @ susceptances @ incidence, injections, workers=4, stragglers=1, full_output=True
)
flows = susceptances @ incidence @ angles

print(f"Solved by {report.method}; trust {report.digits:.0f} digits. One MW more at")
for plant, shifts in zip(PLANTS, flows.T, strict=True):
    line = np.abs(shifts).argmax()
    print(f"  bus {plant:>3} puts {abs(shifts[line]):.3f} MW on line {starts[line]}-{ends[line]}")

np.testing.assert_allclose(incidence.T @ flows, injections, atol=1e-10)
print("Checked: what flows into each bus flows out.")
