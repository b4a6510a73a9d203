"""The parts folder beside a result: its lock, its checkpoints and its pieces."""

import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from hpcstoch.campaign.ownership import Owner, owning
from hpcstoch.errors import InputError
from hpcstoch.io.store.durable import TEMPORARY, Draft, replacing
from hpcstoch.io.store.pieces import Piece, Span, piece_name, read_span, write_piece

# A token, a hyphen and anything. No other file in the folder is ever removed, apart from our temporary ones.
_OWN_NAMES = "[0-9a-f][0-9a-f][0-9a-f][0-9a-f][0-9a-f][0-9a-f][0-9a-f][0-9a-f]-*"


class Workspace:
    """The folder ``OUTPUT.parts``. Each file's name starts with the token of the run that it belongs to."""

    def __init__(self, output: Path) -> None:
        self.output = output
        self.folder = output.with_name(f"{output.name}.parts")
        self.runs_folder = output.with_name(f"{output.name}.runs")  # of the user's command

    @contextmanager
    def owned(self, note: Callable[[str], None]) -> Iterator[Owner]:
        """Keep other runs out. An empty folder is removed after."""
        if self.output.is_dir():
            raise InputError(
                f"{self.output} is a folder. Name a file for the result, such as {self.output / 'out.h5'}."
            )
        owner = None
        try:
            with owning(self.folder, self.output, note) as owner:
                yield owner
        finally:
            for folder in (self.runs_folder, self.folder) if owner else ():
                with suppress(OSError):
                    folder.rmdir()

    def refuse_existing(self, remedy: str) -> None:
        """Raise if there is a result, or work towards one, that a new run would destroy."""
        if self.output.exists():
            raise InputError(f"{self.output} exists already. {remedy}")
        if any(self.folder.glob(_OWN_NAMES)):
            raise InputError(
                f"{self.folder} holds the work of an earlier {self.output.name}, which was moved or deleted. "
                "Put that file back, discard the work with --overwrite, or choose another output with -o."
            )

    def clean(self, token: str, keep: set[str] | None = None) -> None:
        """Remove temporary files and those of other tokens; with ``keep``, also all that it does not name."""
        for path in (*self.folder.glob(_OWN_NAMES), *self.folder.glob(f".*{TEMPORARY}")):
            is_foreign = not path.name.startswith(token)
            is_unwanted = keep is not None and path.name not in keep
            if is_foreign or is_unwanted:
                path.unlink()

    def discard(self, token: str) -> None:
        """Remove all files of ``token``."""
        for path in self.folder.glob(f"{token}-*"):
            path.unlink()

    def checkpoint_path(self, token: str, stage: str) -> Path:
        return self.folder / f"{token}-fit-{stage}.h5"

    def checkpoint_paths(self, token: str) -> list[Path]:
        """Without the parts that single ranks write, whose names have further suffixes."""
        return sorted(path for path in self.folder.glob(f"{token}-fit-*.h5") if path.suffixes == [".h5"])

    def shared_path(self, token: str, first: int, stop: int) -> Path:
        return self.folder / f"{token}-shared-{first}-{stop}.h5"

    def shared_paths(self, token: str) -> list[Path]:
        return sorted(self.folder.glob(f"{token}-shared-*.h5"))

    def piece_paths(self, token: str) -> list[Path]:
        return sorted(self.folder.glob(f"{token}-rows-*.h5"))

    def piece_path(self, token: str, span: Span) -> Path:
        return self.folder / piece_name(token, span)

    def surviving_span(self, path: Path) -> Span | None:
        """The span of a piece, unless the file with its rows is gone: then the piece is removed too."""
        span = read_span(path)
        if span.source and not (self.folder / span.source).exists():
            path.unlink()
            return None
        return span

    def add_piece(self, token: str, piece: Piece, draft: Draft | None = None) -> None:
        with (draft or Draft(self.folder)).becoming(self.piece_path(token, piece.span)) as file:
            write_piece(file, piece)

    def add_source(self, source: Path, name: str) -> None:
        """Give ``source`` a second name here. Across file systems that is a symbolic link, until ``keep_source``."""
        target = self.folder / name
        if not target.exists():
            with replacing(target) as temporary:
                for link in (temporary.hardlink_to, temporary.symlink_to):
                    with suppress(OSError):
                        link(source.resolve())
                        return
                shutil.copyfile(source, temporary)

    def keep_source(self, name: str) -> None:
        """Make sure that a source outlives the file that it was added from."""
        path = self.folder / name
        if path.is_symlink():
            with replacing(path) as temporary:
                shutil.copyfile(path, temporary)
