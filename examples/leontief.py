"""Several questions to a labelled input-output table, which is factored once.

Entry (i, j) of L = (I - A)^-1 is the output of sector i that one unit of final demand for
sector j calls for. A solve gives the effect of any demand without L, and a transposed solve gives
its column sums, the multipliers. Run `python examples/leontief.py`.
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
    system = codedinv.Matrix(np.eye(len(sectors)) - table.values, table.row_labels, sectors)
    with codedinv.factor(system) as factors:
        multipliers = factors.solve(np.ones(len(sectors)), trans="T")
        order = codedinv.Matrix(np.array([[100.0]]), ["west building"], ["new houses"])
        output = factors.solve(order, align=True)[:, 0]
        leontief = factors.inv()
    # The rows of an inverse go with the matrix's columns, and its columns with the rows.
    codedinv.write_matrix(Path(folder, "leontief.csv"), leontief, sectors, table.row_labels)

for title, figures in [("The largest multipliers", multipliers), ("Output for new houses", output)]:
    print(f"{title}:")
    for index in np.argsort(-figures)[:3]:
        print(f"  {sectors[index]:<22}{figures[index]:8.3f}")

# Suppliers, their suppliers and so on: L = I + A + A^2 + ...
series = sum(np.linalg.matrix_power(table.values, power) for power in range(100))
np.testing.assert_allclose(leontief, series, atol=1e-12)
np.testing.assert_allclose(multipliers, series.sum(axis=0))
np.testing.assert_allclose(output, 100 * series[:, sectors.index("west building")])
print("Checked against the power series.")
