"""Running the schedule: by Celery's beat and worker, or by `serve` when they do not."""
