"""Runs what a study asks for, in this process or on Dask."""
