"""The models that HTM is compared with."""
