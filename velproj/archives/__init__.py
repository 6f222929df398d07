"""Clients that mirror public archives into a bucket."""
