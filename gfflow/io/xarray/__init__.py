"""Between gfflow's results and xarray's objects."""
