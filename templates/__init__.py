"""Jinja2 templates, and the C headers that the generated code includes."""
