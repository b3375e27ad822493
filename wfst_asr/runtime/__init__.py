"""Compiling, threads and executors."""
