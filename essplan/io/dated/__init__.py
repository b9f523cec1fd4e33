"""Tables whose rows have a date, such as readings and prices: their stamps, clock and steps."""
