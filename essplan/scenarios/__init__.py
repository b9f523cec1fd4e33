"""Scenario generation, fitting to history, and reduction."""
