"""The second-order cumulant expansion for electronic states in a bath of oscillators."""
