"""What `serve --metrics` shows. No figure is about one vehicle, and no client picks a label."""
