"""From a sweep file to a validated plan."""
