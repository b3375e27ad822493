"""Statistics, estimators and training schedules."""
