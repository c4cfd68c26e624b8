"""What everything stands on: errors, limits, files, progress and intervals. No epidemiology."""
