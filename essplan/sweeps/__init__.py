"""Many changes to one study, each planned and kept as a row of a table."""
