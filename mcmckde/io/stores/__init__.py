"""What the formats that are read on demand share: HDF5, netCDF and Zarr."""
