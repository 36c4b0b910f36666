"""The EM loop and the schedules built on it."""
