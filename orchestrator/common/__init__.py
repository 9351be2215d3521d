"""What every step needs: printing, redaction, process settings, versions and defaults."""
