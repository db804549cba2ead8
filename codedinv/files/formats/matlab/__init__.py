"""MATLAB files from v4 to v7. Version 7.3 is HDF5, and is read by `hdf5`."""
