"""What a change or a failure would do."""
