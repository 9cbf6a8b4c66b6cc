"""What a plan needs in order to promise its derivatives too."""
