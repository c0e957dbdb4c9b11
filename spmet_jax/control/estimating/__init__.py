"""The charger that has only its sensors: an estimator, a schedule, a safety filter and a watchdog."""
