"""The public Python API of ecgswarm."""
