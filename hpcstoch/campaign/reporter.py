"""Where a campaign sends word of its progress."""


class Reporter:
    """This one is silent. The command line has a subclass that prints, on rank 0."""

    def note(self, text: str) -> None:
        """Something that the user should read."""

    def fitting(self, text: str) -> None:
        """The state of the fit; called often."""

    def sampling(self, done: int, total: int) -> None:
        """Realizations drawn so far; called often."""

    def calling(self, done: int, total: int) -> None:
        """Calls of the quantity that have ended so far; called often."""

    def copying(self, done: int, total: int) -> None:
        """Realizations copied so far from one file to another; called often."""

    def verifying(self, done: int, total: int) -> None:
        """Realizations compared with their checksums so far; called often."""
