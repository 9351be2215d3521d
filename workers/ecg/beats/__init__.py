"""Finding, cutting and measuring the beats of a whole recording."""
