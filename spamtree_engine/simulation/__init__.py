"""This package simulates data sets, and keeps the truth for comparison."""
