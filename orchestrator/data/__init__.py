"""Finding, downloading, naming and preparing the data of a sweep."""
