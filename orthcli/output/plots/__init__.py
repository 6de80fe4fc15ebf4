"""Figures for a paper, each as PNG and SVG."""
