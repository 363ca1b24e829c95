"""Reaches a verdict in the fewest calls, with the engines and the methods below."""
