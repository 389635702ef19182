"""Plug-in state models, a folder each, written on the public interface alone."""
