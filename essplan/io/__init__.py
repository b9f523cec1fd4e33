"""Files and other tools' objects, in and out."""
