"""Collections of recordings: folders, manifests and the synthetic cohort."""
