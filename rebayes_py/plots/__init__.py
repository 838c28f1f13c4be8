"""Figures. Every function draws on the matplotlib axes that it is given, or makes its own."""
