"""Least-cost planning of a river basin under a dissolved-oxygen standard (Graves, Pingry and Whinston, 1972)."""
