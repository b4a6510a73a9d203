"""Makes the gallery of the example jobs and the README's figure, from real results."""
