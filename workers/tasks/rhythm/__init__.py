"""Finding atrial fibrillation from the order of the beats."""
