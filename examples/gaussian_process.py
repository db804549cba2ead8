"""A Gaussian process's length scale, chosen by its likelihood and by leave-one-out errors.

Neither needs the kernel's inverse. The likelihood needs its log-determinant, and the error of
predicting each point from all the others needs its diagonal. One factorization gives both.
Run `python examples/gaussian_process.py`.
"""

import numpy as np

import codedinv

POINTS, NOISE = 800, 0.2

rng = np.random.default_rng(0)
places = np.sort(rng.uniform(0, 20, POINTS))
readings = np.sin(places) + 0.5 * np.sin(3 * places) + rng.normal(scale=NOISE, size=POINTS)

print("Length scale   Log likelihood   Leave-one-out RMS")
with codedinv.LocalCluster(workers=4, stragglers=1) as cluster:
    for length in (0.2, 0.7, 2.5):
        distances = np.subtract.outer(places, places) / length
        kernel = np.exp(-(distances**2) / 2) + NOISE**2 * np.eye(POINTS)
        with cluster.factor(kernel) as factors:
            weights = factors.solve(readings)
            _, log_determinant = factors.slogdet()
            errors = weights / factors.inv_diagonal()
        likelihood = -(readings @ weights + log_determinant + POINTS * np.log(2 * np.pi)) / 2
        print(f"{length:12}{likelihood:17.1f}{np.sqrt(np.mean(errors**2)):20.4f}")

others = np.arange(1, POINTS)
refit = kernel[0, others] @ np.linalg.solve(kernel[np.ix_(others, others)], readings[others])
np.testing.assert_allclose(errors[0], readings[0] - refit, rtol=1e-8)
np.testing.assert_allclose(log_determinant, np.linalg.slogdet(kernel).logabsdet, rtol=1e-10)
print("Checked against a fit that leaves the first point out, and numpy.linalg.slogdet.")
