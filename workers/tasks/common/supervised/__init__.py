"""What `classify` and `locate` share: splits, examples, learners and scores."""
