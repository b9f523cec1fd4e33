"""The figures, each with its one-line reading. Importing any of these modules imports matplotlib."""
