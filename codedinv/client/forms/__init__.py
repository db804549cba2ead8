"""A result in the form that the input had: plain, or labelled by pandas or xarray."""
