"""Coordinates, stations and sites."""
