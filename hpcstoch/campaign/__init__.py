"""The one driver of all methods: fit, sample, check, and survive interruptions."""
