"""Choosing a tree before a fit: what a design loses and costs, and a search among designs."""
