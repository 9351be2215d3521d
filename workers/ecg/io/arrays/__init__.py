"""The files in which programs save their data: MATLAB, NumPy, Parquet and workbooks."""
