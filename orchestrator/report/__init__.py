"""Results as plots and as HTML pages that open offline."""
