"""``python -m tools.gallery [NAME ...]`` writes the page, and draws the named examples or else all."""

import sys

from tools.gallery.examples import jobs, result_of
from tools.gallery.overview import EXAMPLES, write_overview
from tools.gallery.page import PAGE, PICTURES, page
from tools.gallery.pictures import picture

examples = jobs()
names = sys.argv[1:] or list(examples)
if unknown := sorted(set(names) - set(examples)):
    sys.exit(f"jobs/ has no example {', '.join(unknown)}.")
PAGE.write_text(page(), encoding="utf-8")
PICTURES.mkdir(exist_ok=True)
for path in PICTURES.glob("*.webp"):
    if path.stem not in examples:
        path.unlink()
for name in names:
    print(name, flush=True)
    (PICTURES / f"{name}.webp").write_bytes(picture(name, result_of(name)))
if set(names) & set(EXAMPLES):
    write_overview()
