"""The Leontief inverse of a labelled input-output table, from a CSV file to a CSV file.

Entry (i, j) of L = (I - A)^-1 is the output of sector i that one unit of final demand for
sector j calls for. Run `python examples/leontief.py`.
"""

import tempfile
from pathlib import Path

import numpy as np

import codedinv

REGIONS = ["north", "south", "east", "west"]
INDUSTRIES = ["farming", "mining", "energy", "manufacturing", "building", "transport", "services"]


def make_table(path: Path) -> None:
    """Technical coefficients: each sector spends 30 to 70% of its revenue on inputs."""
    sectors = [f"{region} {industry}" for region in REGIONS for industry in INDUSTRIES]
    rng = np.random.default_rng(0)
    shares = rng.dirichlet(np.full(len(sectors), 0.3), size=len(sectors)).T
    codedinv.write_matrix(path, shares * rng.uniform(0.3, 0.7, len(sectors)), sectors, sectors)


with tempfile.TemporaryDirectory() as folder:
    make_table(Path(folder, "coefficients.csv"))
    table = codedinv.read_matrix(Path(folder, "coefficients.csv"))
    sectors = table.column_labels
    leontief = codedinv.inv(np.eye(len(sectors)) - table.values)
    # The rows of an inverse go with the matrix's columns, and its columns with the rows.
    codedinv.write_matrix(Path(folder, "leontief.csv"), leontief, sectors, table.row_labels)

multipliers = leontief.sum(axis=0)
print("The largest output multipliers:")
for index in np.argsort(-multipliers)[:3]:
    print(f"  {sectors[index]:<22}{multipliers[index]:.3f}")

# Suppliers, their suppliers and so on: L = I + A + A^2 + ...
series = sum(np.linalg.matrix_power(table.values, power) for power in range(100))
np.testing.assert_allclose(leontief, series, atol=1e-12)
print("Checked against the power series.")
