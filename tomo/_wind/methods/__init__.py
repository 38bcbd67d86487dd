"""The ways to turn detections into winds."""
