"""NIST's linear regression reference sets."""

import re

import numpy as np

from support.public_data import public_file

# The digits that numpy.linalg.pinv gets right once the columns are scaled.
SCALED_DIGITS = {
    "Norris": 12.4,
    "Pontius": 12.0,
    "NoInt1": 14.7,
    "NoInt2": 15.0,
    "Longley": 10.9,
    "Filip": 7.4,
    "Wampler1": 9.5,
    "Wampler2": 12.5,
    "Wampler3": 10.1,
    "Wampler4": 7.6,
    "Wampler5": 5.6,
}


def load(name):
    lines = public_file(f"matrices/strd/{name}.dat").read_text().splitlines()
    estimates = (re.match(r"\s*B\d+\s+(\S+)", line) for line in lines[30:60])
    certified = np.array([float(match[1]) for match in estimates if match])
    data = np.loadtxt(lines[60:])
    y, x = data[:, 0], data[:, 1:]
    if name == "Longley":
        x = np.column_stack([np.ones(len(x)), x])
    elif not name.startswith("NoInt"):
        x = x ** np.arange(len(certified))
    return x, y, certified


def correct_digits(found, certified):
    return -np.log10(max(1e-15, np.abs((found.ravel() - certified) / certified).max()))
