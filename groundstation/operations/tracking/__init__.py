"""Decisions about passes: the schedule, the rotator's plan, tuning and what a pass can carry."""
