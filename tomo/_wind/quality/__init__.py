"""Checks of the stations and of the methods, on the user's own detections."""
