"""Readers of users' race, car and track files."""
